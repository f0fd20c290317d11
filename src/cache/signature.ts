/**
 * What tells two calls apart that have the same key: the order in their arguments, and whose code they run.
 *
 * Such calls need a result each, and yet one delete has to reach them all, whatever release or build sends it. So the
 * first to load takes the key, and leaves its signature there under a new id. A call that this does not fit goes on to
 * a *variant*: a key that is made of that id and its own signature. A delete removes the id, and with it the only way
 * to the variants.
 */

export interface Signature {
  /** A checksum of the order of the properties, Maps and Sets in the arguments. */
  order: number;
  /** Stands for the source of the function, and of the classes that the key names. */
  code: string;
  /** Whether this process has other code under one of those names. Without that, `code` may differ, as builds do. */
  hasNamesake: boolean;
}

export interface StoredSignature extends Signature {
  id: string;
}

function goesByCode(stored: Signature, own: Signature): boolean {
  return stored.hasNamesake || own.hasNamesake;
}

function fits(stored: Signature, own: Signature): boolean {
  return stored.order === own.order && (stored.code === own.code || !goesByCode(stored, own));
}

/**
 * The id for a call that the entry at `id` does not fit, and nothing if the call may have that entry. Plain keys have
 * no signature, and nor do the entries of releases before 0.3.0.
 */
export function variantOf(
  id: string,
  stored: StoredSignature | undefined,
  own: Signature | undefined,
): string | undefined {
  if (!stored || !own || fits(stored, own)) return undefined;
  return `${id} ${stored.id} ${own.order}${goesByCode(stored, own) ? ` ${own.code}` : ""}`;
}

/** The calls of this process that have the same name may share a load. */
export function loadNameOf(id: string, own: Signature | undefined): string {
  return own ? `${id}\n${own.order} ${own.code}` : id;
}
