/**
 * Which values the recently changed entries hold, for one question. A level of a query checks hundreds of
 * answers against thousands of changes, so each change is looked at once, and most answers at none.
 */

import type { Holding } from '../directory/directory.js';
import type { Entry, Value } from '../ldap/entry.js';
import { equalityKey } from '../ldap/matching.js';
import type { AttributeType, Subschema } from '../ldap/subschema.js';
import type { Effects, Verdict } from './effects.js';
import type { History } from './history.js';

interface Facts {
  readonly among: Verdict;
  /** Undefined: it may hold anything. */
  readonly held: ReadonlySet<string> | undefined;
}

interface Context {
  readonly subschema: Subschema;
  readonly history: History;
  readonly effects: Effects;
}

const MAX_VALUES = 20_000;
const NOT_AMONG: Facts = { among: false, held: new Set() };

export class ChangedHolders {
  private readonly context: Context;
  private readonly type: AttributeType | undefined;
  private readonly isAmong: (entry: Entry) => Verdict;
  private readonly facts = new WeakMap<Entry, Facts>();
  /** When a changed entry last held each value, and when one last may have held any. */
  private readonly heldAt = new Map<string, number>();
  private doubtAt = 0;
  private readUpTo = 0;

  constructor({ attribute, among }: Holding, context: Context) {
    this.context = context;
    this.type = context.subschema.attribute(attribute);
    this.isAmong = context.effects.judge(among);
  }

  keyOf(value: Value): string | undefined {
    return this.type && equalityKey(this.type, value, this.context.subschema.loose);
  }

  holds(entry: Entry, key: string | undefined): Verdict {
    const { among, held } = this.factsOf(entry);
    if (among === false) return false;
    if (held === undefined || key === undefined) return undefined;
    if (!held.has(key)) return false;
    // A loose key that is not plain ASCII may stand for values that the server tells apart.
    return this.context.subschema.folding.isComplete || /^[ -~]*$/.test(key) ? among : undefined;
  }

  /** False only if no entry that changed after `clock` holds the value. */
  mayHaveHeld(key: string | undefined, clock: number): boolean {
    const { history } = this.context;
    history.someSince(Math.max(this.readUpTo, history.oldest), (event, at) => {
      const held = event.kind !== 'flush' && event.entry ? this.factsOf(event.entry).held : undefined;
      for (const value of held ?? []) this.heldAt.set(value, at);
      if (held === undefined || this.heldAt.size > MAX_VALUES) {
        this.heldAt.clear();
        this.doubtAt = at;
      }
      return false;
    });
    this.readUpTo = history.clock;
    return key === undefined || clock < Math.max(history.oldest, this.doubtAt, this.heldAt.get(key) ?? 0);
  }

  private factsOf(entry: Entry): Facts {
    let facts = this.facts.get(entry);
    if (!facts) {
      const among = this.isAmong(entry);
      facts =
        among === false
          ? NOT_AMONG
          : { among, held: this.type && this.context.effects.held(entry, this.type) };
      this.facts.set(entry, facts);
    }
    return facts;
  }
}
