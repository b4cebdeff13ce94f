/** Looks for answers in memory, then in Redis, then in the directory, and keeps what it finds. */

import type { Actor, Call, Source } from '../directory/source.js';
import { hasCode, type Warning } from '../ldap/errors.js';
import { Flight } from './flight.js';
import { sizeOfText } from './footprint.js';
import type { History } from './history.js';
import type { Memory } from './memory.js';
import type { RedisTier, Stored } from './redis-tier.js';
import type { Replica } from './replica.js';
import type { Slot, Stamp, Table } from './table.js';

/** An answer that is asked for after this share of its life is read again in the background. */
const REFRESH_AFTER = 0.8;

const STALE: Warning = {
  code: 'STALE',
  message:
    'The directory cannot be reached, so part of this answer comes from the cache and is past its TTL.',
};

interface TiersOptions {
  readonly source: Source;
  readonly history: History;
  readonly memory: Memory;
  readonly redis: RedisTier | undefined;
  readonly replica: Replica | undefined;
  readonly staleIfError: number;
  /** Nothing is read before this, or a change to it could go unheard. */
  readonly ready: Promise<unknown>;
}

type Outcome<A> =
  | { readonly tier: 'memory' | 'redis' | 'misses'; readonly slot: Slot<A> }
  /** The slot is the last known answer. */
  | { readonly tier: 'none'; readonly error: unknown; readonly slot: Slot<A> | undefined };

type Outcomes<A> = Map<string, Outcome<A>>;

const COUNTED_AS = { memory: 'memory', redis: 'redis', misses: 'directory', none: 'stale' } as const;

export class Tiers {
  /** How many look-ups each has answered. */
  readonly lookUps = { memory: 0, redis: 0, directory: 0, stale: 0 };
  private readonly options: TiersOptions;
  /** By table, then by key. */
  private readonly flights = new Map<string, Map<string, Flight<Outcomes<unknown>>>>();
  private readonly due = new Map<string, Map<string, unknown>>();
  private readonly closing = new AbortController();
  private isReady = false;

  constructor(options: TiersOptions) {
    this.options = options;
    void options.ready.then(() => (this.isReady = true));
  }

  /** The answer in memory, if it can be given now. `actor` is whose table it is. */
  peek<Q, A>(table: Table<Q, A>, question: Q, now: number, actor: Actor | undefined): Slot<A> | undefined {
    const slot = this.recall(table, question);
    if (slot === undefined || now >= slot.expiresAt) return undefined;
    if (now >= slot.refreshAt) this.refresh(table, question, slot, actor);
    return slot;
  }

  /** One slot for each question, with at most one round trip to Redis and one batch to the directory. */
  async load<Q, A>(table: Table<Q, A>, questions: readonly Q[], call: Call): Promise<Slot<A>[]> {
    if (!this.isReady) await this.options.ready;
    const outcomes = await this.gather(table, questions, call, false);
    const warnings = new Set<Warning>();
    const slots = questions.map((question) => {
      const outcome = outcomes.get(table.keyOf(question)) as Outcome<A>;
      const { slot } = outcome;
      if (outcome.tier === 'none') {
        if (!slot || !this.mayStandIn(slot, outcome.error, call)) throw outcome.error;
        if (table.changedSince(slot.clock, question, slot.answer)) throw outcome.error;
        warnings.add(STALE);
      }
      this.lookUps[COUNTED_AS[outcome.tier]]++;
      if (call.trace) call.trace.cache[outcome.tier === 'none' ? 'misses' : outcome.tier]++;
      slot?.warnings?.forEach((warning) => warnings.add(warning));
      return slot as Slot<A>;
    });
    for (const warning of warnings) call.warn?.(warning);
    return slots;
  }

  /** Stores answers that came from the directory, unless a change has overtaken them. */
  keep<Q, A>(table: Table<Q, A>, answered: readonly (readonly [Q, A])[], stamp: Stamp): Slot<A>[] {
    const { history, redis } = this.options;
    const { clock, position, readAt } = stamp;
    const warnings = stamp.warnings.length > 0 ? stamp.warnings : undefined;
    const shared: Slot<A>[] = [];
    const slots = answered.map(([question, answer]) => {
      const slot = slotOf(table, question, { answer, warnings, clock, readAt });
      if (!this.stands(table, question, slot)) return slot;
      const settledAt = history.settledAt(table.links(question));
      if (readAt >= settledAt) shared.push(slot);
      else slot.refreshAt = slot.expiresAt = Math.min(slot.expiresAt, settledAt);
      return this.remember(table, question, slot);
    });
    if (position && shared.length > 0) redis?.fill(table, shared, position);
    return slots;
  }

  close(): void {
    this.closing.abort();
  }

  /** The slot in memory, expired or not, if no change has affected it. */
  private recall<Q, A>(table: Table<Q, A>, question: Q): Slot<A> | undefined {
    const { memory } = this.options;
    const slot = memory.get(table.id, table.keyOf(question)) as Slot<A> | undefined;
    if (slot === undefined || this.stands(table, question, slot)) return slot;
    memory.delete(slot);
    return undefined;
  }

  private stands<Q, A>(table: Table<Q, A>, question: Q, slot: Slot<A>): boolean {
    const { clock } = this.options.history;
    if (slot.clock === clock) return true;
    if (table.changedSince(slot.clock, question, slot.answer)) return false;
    slot.clock = clock;
    return true;
  }

  private remember<Q, A>(table: Table<Q, A>, question: Q, slot: Slot<A>): Slot<A> {
    const { memory, staleIfError } = this.options;
    if (memory.isOff) return slot;
    const old = this.recall(table, question);
    if (old && old.readAt > slot.readAt) return slot;
    // The layers above memoise on an entry's identity, so one that has not changed stays the same object.
    if (old && !old.warnings && !slot.warnings && table.same?.(old.answer, slot.answer)) {
      return Object.assign(old, {
        readAt: slot.readAt,
        refreshAt: slot.refreshAt,
        expiresAt: slot.expiresAt,
      });
    }
    if (slot.expiresAt + staleIfError > slot.readAt) {
      const kept = table.kept ? { ...slot, answer: table.kept(slot.answer) } : slot;
      const warnings = slot.warnings ? sizeOfText(JSON.stringify(slot.warnings)) : 0;
      memory.set(kept, table.size(kept.answer) + warnings);
    } else if (old) {
      memory.delete(old);
    }
    return slot;
  }

  private mayStandIn(slot: Slot, error: unknown, call: Call): boolean {
    const down = hasCode(error, 'DIRECTORY_UNAVAILABLE') || hasCode(error, 'TIMEOUT');
    return down && !call.fresh && !call.noStale && Date.now() < slot.expiresAt + this.options.staleIfError;
  }

  private async gather<Q, A>(
    table: Table<Q, A>,
    questions: readonly Q[],
    call: Call,
    early: boolean,
  ): Promise<Outcomes<A>> {
    call.signal?.throwIfAborted();
    const now = Date.now();
    const outcomes: Outcomes<A> = new Map();
    const wanted = new Map<string, Q>();
    const sources = new Map<string, Flight<Outcomes<A>>>();
    const flights = this.flights.get(table.id);
    for (const question of questions) {
      const key = table.keyOf(question);
      const slot = call.fresh || early ? undefined : this.peek(table, question, now, call.actor);
      const flight = call.fresh || slot ? undefined : flights?.get(key);
      if (slot) outcomes.set(key, { tier: 'memory', slot });
      else if (!flight || flight.aborted || table.changedSince(flight.clock, question))
        wanted.set(key, question);
      else sources.set(key, flight as Flight<Outcomes<A>>);
    }
    if (wanted.size > 0) {
      const flight = this.launch(table, wanted, call, early);
      for (const key of wanted.keys()) sources.set(key, flight);
    }
    await Promise.all(
      [...new Set(sources.values())].map(async (flight) => {
        // An older flight may carry more than we joined it for, and that may be out of date.
        for (const [key, outcome] of await flight.join(call.signal)) {
          if (sources.get(key) === flight) outcomes.set(key, outcome);
        }
      }),
    );
    return outcomes;
  }

  private launch<Q, A>(
    table: Table<Q, A>,
    wanted: ReadonlyMap<string, Q>,
    call: Call,
    early: boolean,
  ): Flight<Outcomes<A>> {
    const flights = this.flights.get(table.id) ?? new Map<string, Flight<Outcomes<unknown>>>();
    const flight = new Flight(this.options.history.clock, (signal) =>
      this.fly(table, wanted, { ...call, signal }, early).finally(() => {
        for (const key of wanted.keys()) if (flights.get(key) === flight) flights.delete(key);
        if (flights.size === 0 && this.flights.get(table.id) === flights) this.flights.delete(table.id);
      }),
    );
    for (const key of wanted.keys()) flights.set(key, flight);
    this.flights.set(table.id, flights);
    return flight;
  }

  /** `early`: the answers are being refreshed, so one in Redis that is as old will not do. */
  private async fly<Q, A>(
    table: Table<Q, A>,
    wanted: ReadonlyMap<string, Q>,
    call: Call,
    early: boolean,
  ): Promise<Outcomes<A>> {
    const { source, history, redis, replica } = this.options;
    const outcomes: Outcomes<A> = new Map();
    const stored = redis && !call.fresh ? await redis.get(table, [...wanted.keys()]) : [];
    const now = Date.now();
    const missing: { key: string; question: Q; last: Slot<A> | undefined }[] = [];
    [...wanted].forEach(([key, question], index) => {
      let slot = stored[index] && slotOf(table, question, stored[index]);
      if (slot && !this.stands(table, question, slot)) slot = undefined;
      if (slot && now < (early ? slot.refreshAt : slot.expiresAt)) {
        slot = this.remember(table, question, slot);
        if (now >= slot.refreshAt) this.refresh(table, question, slot, call.actor);
        outcomes.set(key, { tier: 'redis', slot });
      } else {
        missing.push({ key, question, last: slot });
      }
    });
    if (missing.length === 0) return outcomes;

    const warnings: Warning[] = [];
    const stamp: Stamp = { clock: history.clock, position: replica?.position, readAt: Date.now(), warnings };
    try {
      const directory = source.open({ ...call, warn: (warning) => warnings.push(warning) });
      const answers = await table.fetch(
        directory,
        missing.map(({ question }) => question),
        stamp,
      );
      const answered = missing.map(({ question }, index) => [question, answers[index] as A] as const);
      const slots = this.keep(table, answered, stamp);
      missing.forEach(({ key }, index) =>
        outcomes.set(key, { tier: 'misses', slot: slots[index] as Slot<A> }),
      );
    } catch (error) {
      for (const { key, question, last } of missing) {
        const own = this.recall(table, question);
        const slot = own && own.readAt >= (last?.readAt ?? 0) ? own : last;
        outcomes.set(key, { tier: 'none', error, slot });
      }
    }
    return outcomes;
  }

  /** All that falls due in one turn of the event loop is read in one batch. A failure leaves it to expire. */
  private refresh<Q, A>(table: Table<Q, A>, question: Q, slot: Slot<A>, actor: Actor | undefined): void {
    slot.refreshAt = slot.expiresAt;
    const waiting = this.due.get(table.id);
    const due = (waiting ?? new Map()).set(slot.key, question) as Map<string, Q>;
    if (waiting) return;
    this.due.set(table.id, due);
    setImmediate(() => {
      this.due.delete(table.id);
      const call = { actor, signal: this.closing.signal };
      this.gather(table, [...due.values()], call, true).catch(() => undefined);
    });
  }
}

function slotOf<Q, A>(
  table: Table<Q, A>,
  question: Q,
  { answer, warnings, clock, readAt }: Stored<A>,
): Slot<A> {
  const ttl = table.ttl(answer);
  return {
    table: table.id,
    key: table.keyOf(question),
    answer,
    warnings,
    clock,
    readAt,
    refreshAt: readAt + ttl * REFRESH_AFTER,
    expiresAt: readAt + ttl,
    view: undefined,
    viewers: undefined,
  };
}
