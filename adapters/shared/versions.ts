function rank(version: string): number {
  const [major = 0, minor = 0, patch = 0] = version.split(".").map((part) => Number.parseInt(part, 10));
  return major * 1e6 + minor * 1e3 + patch;
}

/** Compares versions such as "2.9.21". A suffix is ignored, and a version that cannot be read is not older. */
export function isOlder(version: string, than: string): boolean {
  return rank(version) < rank(than);
}

/** This runtime's version, if it is a Bun from before `than`. */
export function bunOlderThan(than: string): string | undefined {
  const version = (globalThis as { Bun?: { version: string } }).Bun?.version;
  return version && isOlder(version, than) ? version : undefined;
}
