/** Looks for answers in memory, then in Redis, then in the directory, and keeps what it finds. */

import type { Actor, Call, Source } from '../directory/source.js';
import { Dn } from '../ldap/dn.js';
import { hasCode, type Warning } from '../ldap/errors.js';
import { Flight } from './flight.js';
import { sizeOfText } from './footprint.js';
import type { History } from './history.js';
import { LookUp } from './look-up.js';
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

interface Trip {
  readonly call: Call;
  readonly flight: Flight;
  /** The answers are being refreshed, so one in Redis that is as old will not do. */
  readonly early: boolean;
}

const COUNTED_AS = { memory: 'memory', redis: 'redis', misses: 'directory', none: 'stale' } as const;

export class Tiers {
  /** How many look-ups each has answered. */
  readonly lookUps = { memory: 0, redis: 0, directory: 0, stale: 0 };
  /** How often a read past both tiers has landed. It may have replaced answers, with no change told. */
  freshReads = 0;
  private readonly options: TiersOptions;
  /** By table, then by key. */
  private readonly underWay = new Map<string, Map<string, object>>();
  private readonly due = new Map<string, Map<string, unknown>>();
  private readonly closing = new AbortController();
  private readonly isIdle = (): boolean => this.underWay.size === 0;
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
    const { lookUps, landed } = this.gather(table, questions, call, false);
    await landed;
    let warnings: Set<Warning> | undefined;
    const slots = lookUps.map(({ question, tier, slot, error }) => {
      if (tier === 'none') {
        if (!slot || !this.mayStandIn(slot, error, call)) throw error;
        if (table.changedSince(slot.clock, question, slot.answer)) throw error;
        (warnings ??= new Set()).add(STALE);
      }
      this.lookUps[COUNTED_AS[tier]]++;
      if (call.trace) call.trace.cache[tier === 'none' ? 'misses' : tier]++;
      if (slot?.warnings) for (const warning of slot.warnings) (warnings ??= new Set()).add(warning);
      return slot as Slot<A>;
    });
    warnings?.forEach((warning) => call.warn?.(warning));
    return slots;
  }

  /** Stores answers that came from the directory, unless a change has overtaken them. */
  keep<Q, A>(table: Table<Q, A>, questions: readonly Q[], answers: readonly A[], stamp: Stamp): Slot<A>[] {
    const { history, redis } = this.options;
    const { clock, position, readAt } = stamp;
    const warnings = stamp.warnings.length > 0 ? stamp.warnings : undefined;
    const shared: Slot<A>[] = [];
    const slots = questions.map((question, index) => {
      const slot = slotOf(table, table.keyOf(question), {
        answer: answers[index] as A,
        warnings,
        clock,
        readAt,
      });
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

  /** Joins the flights that are under way for these questions, and starts one for the rest. */
  private gather<Q, A>(
    table: Table<Q, A>,
    questions: readonly Q[],
    call: Call,
    early: boolean,
  ): { lookUps: LookUp<Q, A>[]; landed: Promise<unknown> | undefined } {
    call.signal?.throwIfAborted();
    const now = Date.now();
    const underWay = (this.underWay.get(table.id) ?? new Map()) as Map<string, LookUp<Q, A>>;
    const wanted: LookUp<Q, A>[] = [];
    const own: Flight = new Flight(this.options.history.clock, () => {
      this.underWay.set(table.id, underWay);
      return this.fly(table, wanted, { call, flight: own, early }, underWay);
    });
    let joined: Set<Flight> | undefined;
    const lookUps = questions.map((question) => {
      const slot = call.fresh || early ? undefined : this.peek(table, question, now, call.actor);
      if (slot) return new LookUp<Q, A>(question, slot.key, own).land('memory', slot);
      const key = table.keyOf(question);
      const begun = underWay.get(key);
      if (begun?.flight === own) return begun;
      if (
        begun &&
        !call.fresh &&
        !begun.flight.aborted &&
        !table.changedSince(begun.flight.clock, question)
      ) {
        (joined ??= new Set()).add(begun.flight);
        return begun;
      }
      const lookUp = new LookUp<Q, A>(question, key, own);
      underWay.set(key, lookUp);
      wanted.push(lookUp);
      return lookUp;
    });
    const landed = wanted.length > 0 ? own.join(call.signal) : undefined;
    if (!joined) return { lookUps, landed };
    return {
      lookUps,
      landed: Promise.all([landed, ...[...joined].map((flight) => flight.join(call.signal))]),
    };
  }

  private async fly<Q, A>(
    table: Table<Q, A>,
    wanted: readonly LookUp<Q, A>[],
    trip: Trip,
    underWay: Map<string, LookUp<Q, A>>,
  ): Promise<void> {
    const { redis } = this.options;
    try {
      const stored = redis && !trip.call.fresh ? await redis.get(table, wanted) : [];
      const missing = this.takeStored(table, wanted, stored, trip);
      if (missing.length > 0) await this.fetch(table, missing, trip);
    } finally {
      for (const lookUp of wanted) if (underWay.get(lookUp.key) === lookUp) underWay.delete(lookUp.key);
      if (underWay.size === 0 && this.underWay.get(table.id) === underWay) this.underWay.delete(table.id);
      redis?.fills.startIf(this.isIdle);
    }
  }

  /** Returns the look-ups that Redis has no good answer to. */
  private takeStored<Q, A>(
    table: Table<Q, A>,
    wanted: readonly LookUp<Q, A>[],
    stored: readonly (Stored<A> | undefined)[],
    { call, early }: Trip,
  ): LookUp<Q, A>[] {
    const now = Date.now();
    return wanted.filter((lookUp, index) => {
      const { question, key } = lookUp;
      const slot = stored[index] && slotOf(table, key, stored[index]);
      if (!slot || !this.stands(table, question, slot)) return true;
      lookUp.slot = slot;
      if (now >= (early ? slot.refreshAt : slot.expiresAt)) return true;
      const kept = this.remember(table, question, slot);
      if (now >= kept.refreshAt) this.refresh(table, question, kept, call.actor);
      lookUp.land('redis', kept);
      return false;
    });
  }

  private async fetch<Q, A>(
    table: Table<Q, A>,
    missing: readonly LookUp<Q, A>[],
    { call, flight }: Trip,
  ): Promise<void> {
    const { source, history, replica } = this.options;
    const warnings: Warning[] = [];
    const stamp: Stamp = { clock: history.clock, position: replica?.position, readAt: Date.now(), warnings };
    try {
      const { signal } = flight;
      const directory = source.open({ ...call, signal, warn: (warning) => warnings.push(warning) });
      const asked = missing.map(({ question }) => question);
      const slots = this.keep(table, asked, await table.fetch(directory, asked, stamp), stamp);
      missing.forEach((lookUp, index) => lookUp.land('misses', slots[index]));
      if (call.fresh) this.freshReads++;
    } catch (error) {
      for (const lookUp of missing) {
        const own = this.recall(table, lookUp.question);
        if (own && own.readAt >= (lookUp.slot?.readAt ?? 0)) lookUp.slot = own;
        lookUp.error = error;
      }
    }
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
      const { signal } = this.closing;
      if (signal.aborted) return;
      this.gather(table, [...due.values()], { actor, signal }, true).landed?.catch(() => undefined);
    });
  }
}

function slotOf<Q, A>(
  table: Table<Q, A>,
  key: string,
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
    key,
    readAt,
    expiresAt: readAt + ttl,
    isRefreshing: false,
    size: 0,
    place: 0,
    view: undefined,
    viewers: undefined,
  };
}
