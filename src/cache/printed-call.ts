/** A call's arguments as they go into its key, and the signature of all that the key leaves out. */
import { checksum } from "../codec/checksum.ts";
import { type PrintOptions, print } from "../codec/print.ts";
import { type Identity, identifyClass } from "./namesakes.ts";
import type { Signature } from "./signature.ts";

export interface PrintedCall {
  text: string;
  signature: Signature;
}

export function printCall(
  args: unknown[],
  callee: readonly Identity[],
  { name, action, classes, place, remedy }: Omit<PrintOptions, "isKey">,
): PrintedCall {
  const identities = new Set(callee);
  let orders = "";
  const text = print(args, {
    name,
    action,
    isKey: true,
    classes,
    place,
    remedy,
    onClass(Class) {
      const identity = identifyClass(Class);
      if (identity) identities.add(identity);
    },
    onOrder(parts) {
      orders += `${parts.join()};`;
    },
  });
  const signature = { order: checksum(orders), code: "", hasNamesake: false };
  for (const { code, name } of identities) {
    signature.code += `${code}.`;
    signature.hasNamesake ||= name.hasNamesakes;
  }
  return { text, signature };
}
