/**
 * Bounds the bytes that the gateway holds for slow peers: request bodies that are still arriving, or responses that
 * have not been read. Past the bound it evicts the oldest holding of the client that holds most. Refusing the newest
 * instead would let stalled connections lock everyone out.
 */

interface Client {
  bytes: number;
  /** Oldest first. */
  readonly holdings: Set<Holding>;
}

export interface Holding {
  bytes: number;
  /** Ends the transfer. Undefined once it can no longer be evicted. */
  evict: (() => void) | undefined;
  readonly clientKey: string;
}

export class ByteQuota {
  private bytes = 0;
  private readonly clients = new Map<string, Client>();

  /** One client may hold half of `maxBytes`. */
  constructor(private readonly maxBytes: number) {}

  /** Adds bytes to a holding, which may evict it or others. */
  add(holding: Holding, bytes: number): void {
    const client = this.clients.get(holding.clientKey) ?? { bytes: 0, holdings: new Set() };
    this.clients.set(holding.clientKey, client);
    client.holdings.add(holding);
    holding.bytes += bytes;
    client.bytes += bytes;
    this.bytes += bytes;
    while (client.bytes > this.maxBytes / 2 && this.evictOldest(client));
    if (this.bytes <= this.maxBytes) return;
    for (const largest of [...this.clients.values()].sort((a, b) => b.bytes - a.bytes))
      while (this.bytes > this.maxBytes && this.evictOldest(largest));
  }

  release(holding: Holding): void {
    const client = this.clients.get(holding.clientKey);
    if (!client?.holdings.delete(holding)) return;
    client.bytes -= holding.bytes;
    this.bytes -= holding.bytes;
    holding.bytes = 0;
    if (client.holdings.size === 0) this.clients.delete(holding.clientKey);
  }

  private evictOldest({ holdings }: Client): boolean {
    for (const holding of holdings) {
      if (!holding.evict) continue;
      this.release(holding);
      holding.evict();
      return true;
    }
    return false;
  }
}
