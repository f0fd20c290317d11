import { check, readOptions, refuse } from "../core/checks.ts";

const ACTION = "make a key from an IP address";
const REMEDY =
  "Pass the connection's remote address. Of an X-Forwarded-For list, pass only the entry that your own proxy added";

/** Without leading zeros, which some parsers read as octal. */
const IPV4 =
  /^((?:(?:25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)\.){3}(?:25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d))(?::\d{1,5})?$/;
const BRACKETS_AND_PORT = /^\[(.*)\](?::\d{1,5})?$/;
/** Only the characters of an IPv6 address, so that none can end a URL's host. Then any zone. */
const IPV6 = /^([\da-f:.]{2,45})(?:%[^\s,%]+)?$/i;

const prefixLength = check<number>(
  "an integer from 1 to 128",
  (value) => Number.isInteger(value) && value >= 1 && value <= 128,
  "number",
);

/** The one text of an IPv6 address: in lower case and all hex, with its longest run of zeros left out. */
function canonical(ipv6: string): string {
  return new URL(`http://[${ipv6}]`).hostname.slice(1, -1);
}

/** The eight 16-bit groups of an IPv6 address. */
function groupsOf(ipv6: string): number[] {
  const [head = [], tail = []] = canonical(ipv6)
    .split("::")
    .map((half) => half.match(/\w+/g) ?? []);
  const zeros = Array<string>(8 - head.length - tail.length).fill("0");
  return [...head, ...zeros, ...tail].map((group) => Number.parseInt(group, 16));
}

function networkOf(groups: number[], prefix: number): string {
  const masked = groups.map((group, at) => {
    const keptBits = Math.min(16, Math.max(0, prefix - 16 * at));
    return (group & (0xffff << (16 - keptBits))).toString(16);
  });
  return `${canonical(masked.join(":"))}/${prefix}`;
}

/**
 * Makes a rate limit's key from a client's IP address. An IPv4 address is its own key, also when it is mapped into
 * IPv6. An IPv6 address counts as its /64, as one client can use every address in that. Brackets, a port, a zone and
 * surrounding spaces are left out.
 *
 * @param address One address, from the connection or from a proxy that you trust.
 * @throws {TypeError} If it is anything else, such as `undefined` or a whole `X-Forwarded-For` list.
 *
 * @example
 * ```ts
 * import { ipKey } from "oncely/http";
 *
 * console.log(ipKey("::ffff:203.0.113.7")); // 203.0.113.7
 * console.log(ipKey("[2001:DB8:0:1:2::3]:443")); // 2001:db8:0:1::/64
 * console.log(ipKey("2001:db8:0:1:2::3", { prefix: 48 })); // 2001:db8::/48
 * ```
 */
export function ipKey(
  address: string | null | undefined,
  options?: {
    /** How many leading bits of an IPv6 address name a client. Some providers give out a /56 or a /48. Default: 64. */
    prefix?: number;
  },
): string {
  const { prefix = 64 } = readOptions(ACTION, options, { prefix: prefixLength });
  const text = typeof address === "string" ? address.trim() : "";
  const ipv4 = IPV4.exec(text)?.[1];
  if (ipv4) return ipv4;

  const ipv6 = IPV6.exec(text.replace(BRACKETS_AND_PORT, "$1"))?.[1];
  if (!ipv6 || !URL.canParse(`http://[${ipv6}]`)) {
    refuse(address, "address", ACTION, "one IPv4 or IPv6 address", TypeError, REMEDY);
  }
  const groups = groupsOf(ipv6);
  const isMapped = groups.slice(0, 6).join() === `0,0,0,0,0,${0xffff}`;
  if (!isMapped) return networkOf(groups, prefix);
  return groups
    .slice(6)
    .flatMap((group) => [group >> 8, group & 0xff])
    .join(".");
}
