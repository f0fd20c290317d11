export { type Claims, type ClaimsOptions, createClaims } from "./claims.ts";
