// A serverless handler on Redis. However many instances get the same order, it gets one invoice number.
import { Redis } from "ioredis";
import { createMap, createSequence } from "oncely";
import { redisStore } from "oncely/redis";

// These outlive an invocation, so a warm instance reuses its connection.
export const redis: Redis = new Redis(process.env.REDIS_URL ?? "redis://127.0.0.1:6379", {
  lazyConnect: true,
});
// A host that freezes the process between invocations would also freeze a subscription.
const store = redisStore(redis, { prefix: "billing:", notifications: false });
const numbers = createSequence(store, "invoice numbers");
const invoices = createMap<number>(store, "invoices");

export async function handler(event: { orderId: string }): Promise<{ statusCode: number; body: string }> {
  const invoice = await invoices.fetch(event.orderId, () => numbers.next());
  return { statusCode: 200, body: JSON.stringify({ invoice }) };
}
