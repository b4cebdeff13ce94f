/** A first-in, first-out list. `Array.shift` copies a long array each time. */
export class Fifo<T> {
  private incoming: T[] = [];
  /** The oldest items, in reverse order. */
  private outgoing: T[] = [];

  get size(): number {
    return this.incoming.length + this.outgoing.length;
  }

  push(item: T): void {
    this.incoming.push(item);
  }

  shift(): T | undefined {
    if (this.outgoing.length === 0) [this.outgoing, this.incoming] = [this.incoming.reverse(), this.outgoing];
    return this.outgoing.pop();
  }
}
