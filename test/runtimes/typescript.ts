// The project builds with TypeScript 7, which has no compiler API. This folder's TypeScript 5 has one.
export { default } from "typescript";
