/** The hot operations of counters, sequences and queues. */
export const workScripts: Record<string, string> = {};
