/** Looks for answers in memory, then in Redis, then in the directory, and keeps what it finds. */

import type { Actor, Call, Source } from '../directory/source.js';
import { Dn } from '../ldap/dn.js';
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

/** Where the outcome for one key will be found. */
interface Seat<A> {
  readonly flight: Flight<Outcome<A>[]>;
  readonly index: number;
}

const COUNTED_AS = { memory: 'memory', redis: 'redis', misses: 'directory', none: 'stale' } as const;

export class Tiers {
  /** How many look-ups each has answered. */
  readonly lookUps = { memory: 0, redis: 0, directory: 0, stale: 0 };
  /** How often a read past both tiers has landed. It may have replaced answers, with no change told. */
  freshReads = 0;
  private readonly options: TiersOptions;
  /** By table, then by key. */
  private readonly seats = new Map<string, Map<string, object>>();
  private readonly due = new Map<string, Map<string, unknown>>();
  private readonly closing = new AbortController();
  private readonly isIdle = (): boolean => this.seats.size === 0;
  private isReady = false;

  constructor(options: TiersOptions) {
    this.options = options;
    void options.ready.then(() => (this.isReady = true));
  }

  /** The answer in memory, if it can be given now. `actor` is whose table it is. */
  peek<Q, A>(table: Table<Q, A>, question: Q, now: number, actor: Actor | undefined): Slot<A> | undefined {
    const slot = this.recall(table, question);
    if (slot === undefined || now < slot.refreshAt) return slot;
    if (now >= slot.expiresAt) return undefined;
    this.refresh(table, question, slot, actor);
    return slot;
  }

  /** One slot for each question, with at most one round trip to Redis and one batch to the directory. */
  async load<Q, A>(table: Table<Q, A>, questions: readonly Q[], call: Call): Promise<Slot<A>[]> {
    call.basis?.endBy(0);
    if (!this.isReady) await this.options.ready;
    const outcomes = await this.gather(table, questions, call, false);
    const warnings = new Set<Warning>();
    const slots = outcomes.map((outcome, index) => {
      const { slot } = outcome;
      if (outcome.tier === 'none') {
        if (!slot || !this.mayStandIn(slot, outcome.error, call)) throw outcome.error;
        if (table.changedSince(slot.clock, questions[index] as Q, slot.answer)) throw outcome.error;
        warnings.add(STALE);
      }
      this.lookUps[COUNTED_AS[outcome.tier]]++;
      if (call.trace) call.trace.cache[outcome.tier === 'none' ? 'misses' : outcome.tier]++;
      if (slot?.warnings) for (const warning of slot.warnings) warnings.add(warning);
      return slot as Slot<A>;
    });
    for (const warning of warnings) call.warn?.(warning);
    return slots;
  }

  /** Stores answers that came from the directory, unless a change has overtaken them. */
  keep<Q, A>(table: Table<Q, A>, questions: readonly Q[], answers: readonly A[], stamp: Stamp): Slot<A>[] {
    const { history, redis } = this.options;
    const { clock, position, readAt } = stamp;
    const warnings = stamp.warnings.length > 0 ? stamp.warnings : undefined;
    const shared: Slot<A>[] = [];
    const slots = questions.map((question, index) => {
      const slot = slotOf(table, question, { answer: answers[index] as A, warnings, clock, readAt });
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
  recall<Q, A>(table: Table<Q, A>, question: Q): Slot<A> | undefined {
    const { memory } = this.options;
    if (memory.isOff) return undefined;
    const slot = (
      question instanceof Dn
        ? memory.getByDn(table.id, question)
        : memory.get(table.id, table.keyOf(question))
    ) as Slot<A> | undefined;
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
        isRefreshing: false,
      });
    }
    if (slot.expiresAt + staleIfError > slot.readAt) {
      const kept = table.kept ? { ...slot, answer: table.kept(slot.answer) } : slot;
      const warnings = slot.warnings ? sizeOfText(JSON.stringify(slot.warnings)) : 0;
      memory.set(kept, table.size(kept.answer) + warnings, table.keyIn?.(kept.answer));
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
  ): Promise<Outcome<A>[]> {
    call.signal?.throwIfAborted();
    const now = Date.now();
    const seats = (this.seats.get(table.id) ?? new Map()) as Map<string, Seat<A>>;
    const wanted: Q[] = [];
    const own = new Flight<Outcome<A>[]>(this.options.history.clock, (flight) => {
      this.seats.set(table.id, seats);
      return this.fly(table, wanted, { call, flight, early }).finally(() => {
        for (const question of wanted) {
          const key = table.keyOf(question);
          if (seats.get(key)?.flight === flight) seats.delete(key);
        }
        if (seats.size === 0 && this.seats.get(table.id) === seats) this.seats.delete(table.id);
        this.options.redis?.fills.startIf(this.isIdle);
      });
    });
    const flights = new Set<Seat<A>['flight']>();
    const places = questions.map((question): Outcome<A> | Seat<A> => {
      const slot = call.fresh || early ? undefined : this.peek(table, question, now, call.actor);
      if (slot) return { tier: 'memory', slot };
      const key = table.keyOf(question);
      let seat = seats.get(key);
      const flight = seat?.flight;
      const mayJoin = flight && !call.fresh && !flight.aborted && !table.changedSince(flight.clock, question);
      if (!seat || !(mayJoin || flight === own)) {
        seats.set(key, (seat = { flight: own, index: wanted.push(question) - 1 }));
      }
      flights.add(seat.flight);
      return seat;
    });
    const joined = [...flights];
    const landed = await Promise.all(joined.map((flight) => flight.join(call.signal)));
    const outcomes = new Map(joined.map((flight, index) => [flight, landed[index]]));
    return places.map((place) =>
      'tier' in place ? place : (outcomes.get(place.flight)?.[place.index] as Outcome<A>),
    );
  }

  /** `early`: the answers are being refreshed, so one in Redis that is as old will not do. */
  private async fly<Q, A>(
    table: Table<Q, A>,
    questions: readonly Q[],
    { call, flight, early }: { call: Call; flight: Seat<A>['flight']; early: boolean },
  ): Promise<Outcome<A>[]> {
    const { source, history, redis, replica } = this.options;
    const stored = redis && !call.fresh ? await redis.get(table, questions) : [];
    const now = Date.now();
    const missing: { index: number; question: Q; last: Slot<A> | undefined }[] = [];
    const outcomes = questions.map((question, index): Outcome<A> | undefined => {
      let slot = stored[index] && slotOf(table, question, stored[index]);
      if (slot && !this.stands(table, question, slot)) slot = undefined;
      if (!slot || now >= (early ? slot.refreshAt : slot.expiresAt)) {
        missing.push({ index, question, last: slot });
        return undefined;
      }
      slot = this.remember(table, question, slot);
      if (now >= slot.refreshAt) this.refresh(table, question, slot, call.actor);
      return { tier: 'redis', slot };
    }) as Outcome<A>[];
    if (missing.length === 0) return outcomes;

    const warnings: Warning[] = [];
    const stamp: Stamp = { clock: history.clock, position: replica?.position, readAt: Date.now(), warnings };
    try {
      const { signal } = flight;
      const directory = source.open({ ...call, signal, warn: (warning) => warnings.push(warning) });
      const asked = missing.map(({ question }) => question);
      const slots = this.keep(table, asked, await table.fetch(directory, asked, stamp), stamp);
      missing.forEach(({ index }, at) => (outcomes[index] = { tier: 'misses', slot: slots[at] as Slot<A> }));
      if (call.fresh) this.freshReads++;
    } catch (error) {
      for (const { index, question, last } of missing) {
        const own = this.recall(table, question);
        const slot = own && own.readAt >= (last?.readAt ?? 0) ? own : last;
        outcomes[index] = { tier: 'none', error, slot };
      }
    }
    return outcomes;
  }

  /** All that falls due in one turn of the event loop is read in one batch. A failure leaves it to expire. */
  private refresh<Q, A>(table: Table<Q, A>, question: Q, slot: Slot<A>, actor: Actor | undefined): void {
    if (slot.isRefreshing) return;
    slot.isRefreshing = true;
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
  // What a hit reads comes first, so that it lies together.
  return {
    ticket: 0,
    table: table.id,
    isUsed: false,
    clock,
    refreshAt: readAt + ttl * REFRESH_AFTER,
    warnings,
    answer,
    key: table.keyOf(question),
    readAt,
    expiresAt: readAt + ttl,
    isRefreshing: false,
    size: 0,
    place: 0,
    view: undefined,
    viewers: undefined,
  };
}
