/** Keeps passwords out of what is printed. A key or a job's last error can have a URL in it too. */
import type { Target } from "../target.ts";

const MASK = "***";

export function withoutPasswords(text: string): string {
  return (
    text
      // In a store's URL, the user may be a token. An error may have cut the URL short before its @.
      .replace(/((?:rediss?|postgres(?:ql)?|nats|tls):\/\/)\S*(@|\.\.\.)/gi, `$1${MASK}$2`)
      .replace(/(:\/\/[^\s:/]*:)[^\s/]*(@|\.\.\.)/g, `$1${MASK}$2`)
      .replace(/(password=)(?:'[^']*'|[^\s&]+)/gi, `$1${MASK}`)
  );
}

/** For a client's or a server's own words, which may quote the password alone. */
export function withoutPasswordOf(target: Target | undefined, text: string): string {
  if (!target || target.kind === "SQLite") return text;
  const { kind, url, user, password } = target;
  // A user without a password is a token on NATS, and to redis-cli it is the password.
  const secrets = password || kind === "Postgres" ? [url.password, password] : [url.username, user];
  return secrets.filter(Boolean).reduce((rest, secret) => rest.replaceAll(secret, MASK), text);
}
