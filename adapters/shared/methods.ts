/** Whether a value has a function under each of these names. That is how adapters know a client. */
export function hasMethods(value: unknown, ...names: string[]): boolean {
  return names.every((name) => typeof Reflect.get(Object(value), name) === "function");
}
