/**
 * Which values the recently changed entries hold, for one question. A level of a query checks hundreds of
 * answers against thousands of changes, so each change is looked at once, and most answers at none.
 */

import type { ValueLookup } from '../../directory/directory.js';
import type { Entry, Value } from '../../ldap/entry.js';
import { equalityKey } from '../../ldap/matching.js';
import type { AttributeType, Subschema } from '../../ldap/subschema.js';
import type { ChangeImpact, Ternary } from './change-impact.js';
import type { InvalidationLog } from '../invalidation/invalidation-log.js';

interface Facts {
  readonly among: Ternary;
  /** Undefined: it may hold anything. */
  readonly held: ReadonlySet<string> | undefined;
}

interface Context {
  readonly subschema: Subschema;
  readonly invalidationLog: InvalidationLog;
  readonly changeImpact: ChangeImpact;
}

const MAX_VALUES = 20_000;
const NOT_AMONG: Facts = { among: false, held: new Set() };

export class ChangedValuesIndex {
  private readonly context: Context;
  private readonly type: AttributeType | undefined;
  private readonly isAmong: (entry: Entry) => Ternary;
  private readonly facts = new WeakMap<Entry, Facts>();
  /** When a changed entry last held each value, and when one last may have held any. */
  private readonly heldAt = new Map<string, number>();
  private doubtAt = 0;
  private readUpTo = 0;

  constructor({ attribute, restriction }: ValueLookup, context: Context) {
    this.context = context;
    this.type = context.subschema.attribute(attribute);
    this.isAmong = context.changeImpact.judge(restriction);
  }

  keyOf(value: Value): string | undefined {
    return this.type && equalityKey(this.type, value, this.context.subschema.loose);
  }

  holds(entry: Entry, key: string | undefined): Ternary {
    const { among, held } = this.factsOf(entry);
    if (among === false) return false;
    if (held === undefined || key === undefined) return undefined;
    if (!held.has(key)) return false;
    // A loose key that is not plain ASCII may stand for values that the server tells apart.
    return this.context.subschema.folding.isComplete || /^[ -~]*$/.test(key) ? among : undefined;
  }

  /** False only if no entry that changed after `clock` holds the value. */
  mayHaveHeld(key: string | undefined, clock: number): boolean {
    const { invalidationLog } = this.context;
    invalidationLog.someSince(Math.max(this.readUpTo, invalidationLog.oldest), (event, at) => {
      const held = event.kind !== 'flush' && event.entry ? this.factsOf(event.entry).held : undefined;
      for (const value of held ?? []) this.heldAt.set(value, at);
      if (held === undefined || this.heldAt.size > MAX_VALUES) {
        this.heldAt.clear();
        this.doubtAt = at;
      }
      return false;
    });
    this.readUpTo = invalidationLog.clock;
    return (
      key === undefined || clock < Math.max(invalidationLog.oldest, this.doubtAt, this.heldAt.get(key) ?? 0)
    );
  }

  private factsOf(entry: Entry): Facts {
    let facts = this.facts.get(entry);
    if (!facts) {
      const among = this.isAmong(entry);
      facts =
        among === false
          ? NOT_AMONG
          : { among, held: this.type && this.context.changeImpact.held(entry, this.type) };
      this.facts.set(entry, facts);
    }
    return facts;
  }
}
