/** The shared tier. It only ever speeds things up: any failure is a miss. */

import { setImmediate as nextTurn } from 'node:timers/promises';
import { digest } from '../common/digest.js';
import type { Warning } from '../ldap/errors.js';
import type { Subschema } from '../ldap/subschema.js';
import type { Position } from '../store/journal.js';
import { seal, unseal } from '../store/seal.js';
import type { SharedStore } from '../store/store.js';
import { Packer, Unpacker } from './codec.js';
import type { Replica } from './replica.js';
import type { Slot, Table } from './table.js';

export interface Stored<A> {
  readonly answer: A;
  readonly warnings: readonly Warning[] | undefined;
  readonly clock: number;
  readonly readAt: number;
}

interface RedisTierOptions {
  readonly store: SharedStore;
  readonly replica: Replica;
  readonly subschema: Subschema;
  readonly staleIfError: number;
}

export class RedisTier {
  private readonly options: RedisTierOptions;
  private readonly filling = new Set<Promise<void>>();

  constructor(options: RedisTierOptions) {
    this.options = options;
  }

  async get<Q, A>(table: Table<Q, A>, questions: readonly Q[]): Promise<(Stored<A> | undefined)[]> {
    const { replica, subschema } = this.options;
    const names = questions.map((question) => nameOf(table.id, table.keyOf(question)));
    const values = await replica.get(names);
    const now = Date.now();
    return names.map((name, index) => {
      const bytes = unseal(name, values[index]);
      if (!bytes) return undefined;
      const unpacker = new Unpacker(bytes, subschema);
      const clock = replica.clockAt({ epoch: unpacker.text(), number: unpacker.number() });
      if (clock === undefined) return undefined;
      // The machine that read it may have a clock that runs ahead.
      const readAt = Math.min(unpacker.number(), now);
      const warnings = unpacker.json() as Warning[] | undefined;
      return { answer: table.unpack(unpacker), warnings, clock, readAt };
    });
  }

  /** Returns at once: even the encoding waits until the answer has been passed on. */
  fill<Q, A>(table: Table<Q, A>, slots: readonly Slot<A>[], { epoch, number }: Position): void {
    const { store, replica, staleIfError } = this.options;
    const filling = nextTurn()
      .then(async () => {
        if (replica.position?.epoch !== epoch) return;
        const items = slots.flatMap(({ key: slotKey, answer, warnings, readAt, expiresAt }) => {
          const ttl = Math.floor(expiresAt + staleIfError - Date.now());
          if (ttl <= 0) return [];
          const key = nameOf(table.id, slotKey);
          const packer = new Packer().text(epoch).number(number).number(readAt).json(warnings);
          table.pack(answer, packer);
          return { key, value: seal(key, packer.finish()), ttl };
        });
        await store.put(items);
      })
      // The store has logged why.
      .catch(() => undefined)
      .finally(() => this.filling.delete(filling));
    this.filling.add(filling);
  }

  async settled(): Promise<void> {
    await Promise.all(this.filling);
  }
}

function nameOf(table: string, key: string): string {
  return `cache:${digest(`${table}\n${key}`)}`;
}
