import { refuse } from "../../core/checks.ts";
import type { MemoSettings } from "../settings.ts";
import { Member } from "./member.ts";
import { recordFunction, recordMember } from "./registry.ts";
import { invalidatingSetter } from "./setter.ts";

export function refuseMember(name: unknown): never {
  return refuse(name, "the member", "memoize", "a method or a getter");
}

/** Returns the descriptor that memoizes a method or a getter of `owner`. */
export function memoizeDescriptor(
  owner: object,
  name: string | symbol,
  descriptor: PropertyDescriptor | undefined,
  settings: MemoSettings,
): PropertyDescriptor {
  const part = descriptor?.get ? "get" : "value";
  if (typeof descriptor?.[part] !== "function") refuseMember(name);
  const member = new Member(name, descriptor[part], settings);
  recordFunction(member);
  recordMember(owner, member);
  const memoized = { ...descriptor, [part]: member.memoized };
  if (descriptor.set) memoized.set = invalidatingSetter(member, descriptor.set);
  return memoized;
}
