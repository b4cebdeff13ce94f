/**
 * Bounds the bytes that the gateway holds for slow peers: request bodies that are still arriving, or responses that
 * have not been read. Past the bound it evicts the oldest allocation of the client that holds most. Refusing the newest
 * instead would let stalled connections lock everyone out.
 */

interface Client {
  bytes: number;
  /** Oldest first. */
  readonly allocations: Set<Allocation>;
}

export interface Allocation {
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

  /** Adds bytes to an allocation, which may evict it or others. */
  add(allocation: Allocation, bytes: number): void {
    const client = this.clients.get(allocation.clientKey) ?? { bytes: 0, allocations: new Set() };
    this.clients.set(allocation.clientKey, client);
    client.allocations.add(allocation);
    allocation.bytes += bytes;
    client.bytes += bytes;
    this.bytes += bytes;
    while (client.bytes > this.maxBytes / 2 && this.evictOldest(client));
    if (this.bytes <= this.maxBytes) return;
    for (const largest of [...this.clients.values()].sort((a, b) => b.bytes - a.bytes))
      while (this.bytes > this.maxBytes && this.evictOldest(largest));
  }

  release(allocation: Allocation): void {
    const client = this.clients.get(allocation.clientKey);
    if (!client?.allocations.delete(allocation)) return;
    client.bytes -= allocation.bytes;
    this.bytes -= allocation.bytes;
    allocation.bytes = 0;
    if (client.allocations.size === 0) this.clients.delete(allocation.clientKey);
  }

  private evictOldest({ allocations }: Client): boolean {
    for (const allocation of allocations) {
      if (!allocation.evict) continue;
      this.release(allocation);
      allocation.evict();
      return true;
    }
    return false;
  }
}
