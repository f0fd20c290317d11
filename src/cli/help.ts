export const HELP = `Usage: oncely [url] <command> [options]

Commands that only read:
  locks                              Who holds each lock, and how many wait
  running                            The onces and jobs that are running or were interrupted
  show lock <key>                    A lock's holders and waiters
  show once|job|cache <name> <key>   The state of one key
  show throttle <name> <key>         A key's allowance. Give the limit as your program does:
                                     --count with --period [--burst] or --resets [--time-zone]

Commands that write:
  release <key>                      Frees a lock, whoever holds it
  interrupt [once|job] <name> <key>  Ends the lease of a run, so that another can begin

The url is redis://, rediss://, postgres://, postgresql://, nats://, tls:// (NATS), sqlite:, file:
or the path of a SQLite file. Without one, it is ONCELY_URL, or else REDIS_URL, DATABASE_URL or
NATS_URL. The client is that of the project in the current folder.

Options:
  --prefix <text>      The store's prefix (default: oncely:)
  --table <name>       The table on Postgres (default: oncely)
  --bucket <name>      The bucket on NATS (default: oncely)
  --timeout <seconds>  How long to wait to connect, and for each request (default: 5)
  --json               Print JSON
  -h, --help           Print this

In a name or a key, \\uXXXX stands for a character, as it does in the tables.
Put -- before a key that starts with a dash or looks like a store's URL.

Exit codes: 0 done, 1 not found or nothing to do, 2 bad usage, 3 the store failed
`;
