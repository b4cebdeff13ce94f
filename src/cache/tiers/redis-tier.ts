/** The shared tier. It only ever speeds things up: any failure is a miss. */

import { digest } from '../../common/digest.js';
import type { Warning } from '../../common/errors.js';
import type { Subschema } from '../../ldap/subschema.js';
import type { JournalPosition } from '../../store/journal.js';
import { hasValidChecksum, addChecksum } from '../../store/checksum.js';
import type { StoreItem, SharedStore } from '../../store/store.js';
import { Packer, Unpacker } from '../codec.js';
import { now } from '../coarse-clock.js';
import type { JournalFollower } from '../invalidation/journal-follower.js';
import type { CacheRecord, CachePolicy } from './cache-policy.js';
import { WriteBehind } from './write-behind.js';

/** An answer that takes more than this could never be packed small enough for the store to take it. */
const MAX_VALUE_BYTES = 128 * 1024 * 1024;

export interface Stored<A> {
  readonly answer: A;
  readonly warnings: readonly Warning[] | undefined;
  readonly clock: number;
  readonly readAt: number;
}

interface RedisTierOptions {
  readonly store: SharedStore;
  readonly replica: JournalFollower;
  readonly subschema: Subschema;
  readonly staleIfError: number;
}

export class RedisTier {
  readonly fills = new WriteBehind();
  private readonly options: RedisTierOptions;

  constructor(options: RedisTierOptions) {
    this.options = options;
  }

  async get<Q, A>(
    table: CachePolicy<Q, A>,
    wanted: readonly { question: Q; key: string }[],
  ): Promise<(Stored<A> | undefined)[]> {
    const { replica, subschema } = this.options;
    const names = wanted.map(({ key }) => nameOf(table.id, key));
    const values = await replica.get(names);
    const epoch = replica.position?.epoch;
    return wanted.map(({ question }, index) => {
      const bytes = values[index];
      if (!hasValidChecksum(names[index] as string, bytes)) return undefined;
      const unpacker = new Unpacker(bytes, subschema);
      const clock = replica.clockAt({ epoch: unpacker.text(epoch), number: unpacker.number() });
      if (clock === undefined) return undefined;
      // The machine that read it may have a clock that runs ahead.
      const readAt = Math.min(unpacker.number(), now());
      const warnings = unpacker.json() as Warning[] | undefined;
      return { answer: table.unpack(unpacker, question), warnings, clock, readAt };
    });
  }

  /** Returns at once: even the encoding waits until the answer has been passed on. */
  fill<Q, A>(
    table: CachePolicy<Q, A>,
    slots: readonly CacheRecord<A>[],
    { epoch, number }: JournalPosition,
  ): void {
    const { store, replica, staleIfError } = this.options;
    // If it fails, the store has logged why.
    this.fills.add(async () => {
      if (replica.position?.epoch !== epoch) return;
      const items: StoreItem[] = [];
      for (const { key: slotKey, answer, warnings, readAt, expiresAt } of slots) {
        const ttl = Math.floor(expiresAt + staleIfError - now());
        if (ttl <= 0 || table.size(answer) > MAX_VALUE_BYTES) continue;
        const key = nameOf(table.id, slotKey);
        const packer = new Packer().text(epoch).number(number).number(readAt).json(warnings);
        table.pack(answer, packer);
        items.push({ key, value: addChecksum(key, packer.finish()), ttl });
      }
      await store.put(items);
    });
  }
}

function nameOf(table: string, key: string): string {
  return `cache:${digest(`${table}\n${key}`)}`;
}
