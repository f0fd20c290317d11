/** The names of tags in the store. Every entry has `ALL`, and that of a wrapped function has the function's tag too. */

/** No user's tag is empty. */
export const ALL = "";
export const DEFAULT_TAGS: readonly string[] = [ALL];
/** The most that a user may give one value. */
export const MAX_TAGS = 256;

const FUNCTION_TAG = "~wrap ";

export function functionTag(name: string): string {
  return FUNCTION_TAG + name;
}

export function isFunctionTag(tag: string): boolean {
  return tag.startsWith(FUNCTION_TAG);
}

/** A user's tag that could pass for a function's gets one more `~`. */
export function userTag(tag: string): string {
  return /^~+wrap /.test(tag) ? `~${tag}` : tag;
}

/** The tags among an entry's that the user gave it, as they were given. */
export function userTagsOf(tags: readonly string[]): string[] {
  return tags
    .filter((tag) => tag !== ALL && !isFunctionTag(tag))
    .map((tag) => tag.replace(/^~(?=~+wrap )/, ""));
}

/** Whether an entry has each of the user's tags that a call names. If not, it may have missed a delete of one. */
export function hasTags(own: readonly string[], named: readonly string[]): boolean {
  return named.every((tag) => tag === ALL || own.includes(tag) || isFunctionTag(tag));
}

/** The tags of a reload. It keeps the entry's, or two callers that name different tags would take turns to miss. */
export function mergeTags(
  own: readonly string[],
  named: readonly string[] = DEFAULT_TAGS,
): readonly string[] {
  const merged = [...new Set([...named, ...own])];
  return userTagsOf(merged).length > MAX_TAGS ? named : merged;
}
