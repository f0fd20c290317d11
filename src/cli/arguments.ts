/** What was typed, as a command and its options. */
import { parseArgs } from "node:util";
import { UsageError } from "./exit.ts";
import { unescaped } from "./output/escape.ts";

const OPTIONS = {
  prefix: { type: "string" },
  table: { type: "string" },
  bucket: { type: "string" },
  timeout: { type: "string" },
  json: { type: "boolean" },
  help: { type: "boolean", short: "h" },
  count: { type: "string" },
  period: { type: "string" },
  burst: { type: "string" },
  resets: { type: "string" },
  "time-zone": { type: "string" },
} as const;

const COMMANDS = ["locks", "running", "show", "release", "interrupt", "help"] as const;

/** A store's scheme, or credentials after any scheme, even a mistyped one. */
const LOOKS_LIKE_A_URL = /^\s*(rediss?|postgres(ql)?|nats|sqlite):\/\/|:\/+[^/]*:.*@|password=/is;

export type CommandName = (typeof COMMANDS)[number];

export type Options = {
  [Name in keyof typeof OPTIONS]?: (typeof OPTIONS)[Name]["type"] extends "string" ? string : boolean;
};

export interface Arguments {
  url?: string;
  command: CommandName;
  operands: string[];
  options: Options;
}

const isCommand = (word: string | undefined): word is CommandName => COMMANDS.some((each) => each === word);

/** Node's message quotes the argument, so only what is plainly an option's name is taken from it. */
function explain({ code, message }: Error & { code?: string }): UsageError {
  const [, name] = /^[^']*'(?:-h, )?(--[a-z-]{1,20})[' ]/.exec(message) ?? [];
  const option = name ? `The option ${name}` : "An option";
  if (code === "ERR_PARSE_ARGS_UNKNOWN_OPTION")
    return new UsageError(`${option} is unknown. If that is a key, put -- before it`);
  const isFlag = name === "--json" || name === "--help";
  return new UsageError(`${option} ${isFlag ? "takes no value" : `needs a value, as in ${name}=text`}`);
}

function parse(args: string[]): { values: Options; positionals: string[] } {
  try {
    return parseArgs({ args, options: OPTIONS, allowPositionals: true });
  } catch (error) {
    throw explain(error as Error);
  }
}

export function readArguments(args: string[]): Arguments {
  const { values: options, positionals } = parse(args);
  if (options.help) return { command: "help", operands: [], options };
  const url = isCommand(positionals[0]) ? undefined : positionals.shift();
  const [command, ...operands] = positionals;
  const literal = args.includes("--") ? args.slice(args.indexOf("--")) : [];
  const others = [...positionals.filter((word) => !literal.includes(word)), ...Object.values(options)];
  if (others.some((word) => LOOKS_LIKE_A_URL.test(`${word}`)))
    throw new UsageError("The URL goes first, before the command. If that is a key, put -- before it");
  if (!isCommand(command)) {
    throw new UsageError(
      "The command is missing or unknown. It is one of locks, running, show, release and interrupt",
    );
  }
  if (operands.includes("")) throw new UsageError("A name or a key is empty");
  return { url, command, operands: operands.map(unescaped), options };
}

/** In milliseconds. */
export function timeoutOf({ timeout = "5" }: Options): number {
  const seconds = Number(timeout.replace(/s$/, ""));
  if (!(seconds > 0 && seconds <= 3600))
    throw new UsageError("The option --timeout takes a number of seconds, up to 3600");
  return Math.ceil(seconds * 1000);
}
