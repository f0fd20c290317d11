/** Keeps passwords out of what is printed. A key or a job's last error can have a URL in it too. */
import type { Target } from "../target.ts";

const MASK = "***";

export function withoutPasswords(text: string): string {
  return (
    text
      // A user may be a token. An error may have cut the URL short before its @.
      .replace(/((?:rediss?|postgres(?:ql)?|nats|tls):\/\/)\S*(@|\.\.\.)/gi, `$1${MASK}$2`)
      // The digits in a web address, before a path or the cut, are its port.
      .replace(
        /(:\/\/[^\s:/]*:)(?!(?<=https?:\/\/[^\s:/]*:)\d+(?:\/|\.\.\.))\S{0,4096}(@|\.\.\.)/g,
        `$1${MASK}$2`,
      )
      .replace(/(:\/\/)[^\s:/?#]+@/g, `$1${MASK}@`)
      .replace(/(password=|"password":\s*)(?:'[^']*'|"(?:\\.|[^"\\])*"|[^\s&]+)/gi, `$1${MASK}`)
  );
}

/** For a client's or a server's own words, which may quote the password alone. */
export function withoutPasswordOf(target: Target | undefined, text: string): string {
  if (!target || target.kind === "SQLite") return text;
  const { kind, url, user, password } = target;
  // A user without a password is a token on NATS, and to redis-cli it is the password.
  const secrets = password || kind === "Postgres" ? [url.password, password] : [url.username, user];
  // A mask inside a word would show what it stands for.
  const asWord = (secret: string): RegExp =>
    new RegExp(`(?<=^|[^a-zA-Z0-9]|%\\w\\w)${secret.replace(/\W/g, "\\$&")}(?![a-zA-Z0-9])`, "g");
  return secrets.filter(Boolean).reduce((rest, secret) => rest.replace(asWord(secret), MASK), text);
}
