/** Looks for answers in memory, then in Redis, then in the directory, and keeps what it finds. */

import type { BindIdentity, ReadContext, Source } from '../../directory/source.js';
import { Dn } from '../../ldap/dn.js';
import { hasCode, type Warning } from '../../common/errors.js';
import { SingleFlight } from './single-flight.js';
import { sizeOfText } from '../size-estimate.js';
import type { InvalidationLog } from '../invalidation/invalidation-log.js';
import { PendingLoad } from './pending-load.js';
import type { MemoryTier } from './memory-tier.js';
import type { RedisTier, Stored } from './redis-tier.js';
import type { JournalFollower } from '../invalidation/journal-follower.js';
import type { CacheRecord, ReadVersion, CachePolicy } from './cache-policy.js';

/** An answer that is asked for after this share of its life is read again in the background. */
const REFRESH_AFTER = 0.8;

const STALE: Warning = {
  code: 'STALE',
  message:
    'The directory cannot be reached, so part of this answer comes from the cache and is past its TTL.',
};

interface TiersOptions {
  readonly source: Source;
  readonly invalidationLog: InvalidationLog;
  readonly memory: MemoryTier;
  readonly redis: RedisTier | undefined;
  readonly replica: JournalFollower | undefined;
  readonly staleIfError: number;
  /** Nothing is read before this, or a change to it could go unheard. */
  readonly ready: Promise<unknown>;
}

interface LoadOptions {
  readonly readContext: ReadContext;
  readonly flight: SingleFlight;
  /** The answers are being refreshed, so one in Redis that is as old will not do. */
  readonly early: boolean;
}

const COUNTED_AS = { memory: 'memory', redis: 'redis', misses: 'directory', none: 'stale' } as const;

export class TieredCache {
  /** How many look-ups each has answered. */
  readonly lookupCounts = { memory: 0, redis: 0, directory: 0, stale: 0 };
  /** How often a read past both tiers has landed. It may have replaced answers, with no change told. */
  freshReads = 0;
  private readonly options: TiersOptions;
  /** By table, then by key. */
  private readonly inFlight = new Map<string, Map<string, object>>();
  private readonly due = new Map<string, Map<string, unknown>>();
  private readonly closing = new AbortController();
  private readonly isIdle = (): boolean => this.inFlight.size === 0;
  private isReady = false;

  constructor(options: TiersOptions) {
    this.options = options;
    void options.ready.then(() => (this.isReady = true));
  }

  /** The answer in memory, if it can be given now. `bindIdentity` is whose table it is. */
  peek<Q, A>(
    table: CachePolicy<Q, A>,
    question: Q,
    now: number,
    bindIdentity: BindIdentity | undefined,
  ): CacheRecord<A> | undefined {
    const slot = this.recall(table, question);
    if (slot === undefined || now < slot.refreshAt) return slot;
    if (now >= slot.expiresAt) return undefined;
    this.refresh(table, question, slot, bindIdentity);
    return slot;
  }

  /** One slot for each question, with at most one round trip to Redis and one batch to the directory. */
  async load<Q, A>(
    table: CachePolicy<Q, A>,
    questions: readonly Q[],
    readContext: ReadContext,
  ): Promise<CacheRecord<A>[]> {
    readContext.validity?.expireAt(0);
    if (!this.isReady) await this.options.ready;
    const { lookUps, landed } = this.gather(table, questions, readContext, false);
    await landed;
    let warnings: Set<Warning> | undefined;
    const slots = lookUps.map(({ question, tier, slot, error }) => {
      if (tier === 'none') {
        if (!slot || !this.mayStandIn(slot, error, readContext)) throw error;
        if (table.changedSince(slot.clock, question, slot.answer)) throw error;
        (warnings ??= new Set()).add(STALE);
      }
      this.lookupCounts[COUNTED_AS[tier]]++;
      if (readContext.trace) readContext.trace.cache[tier === 'none' ? 'misses' : tier]++;
      if (slot?.warnings) for (const warning of slot.warnings) (warnings ??= new Set()).add(warning);
      return slot as CacheRecord<A>;
    });
    warnings?.forEach((warning) => readContext.warn?.(warning));
    return slots;
  }

  /** Stores answers that came from the directory, unless a change has overtaken them. */
  keep<Q, A>(
    table: CachePolicy<Q, A>,
    questions: readonly Q[],
    answers: readonly A[],
    stamp: ReadVersion,
  ): CacheRecord<A>[] {
    const { invalidationLog, redis } = this.options;
    const { clock, position, readAt } = stamp;
    const warnings = stamp.warnings.length > 0 ? stamp.warnings : undefined;
    const shared: CacheRecord<A>[] = [];
    const slots = questions.map((question, index) => {
      const slot = slotOf(table, table.keyOf(question), {
        answer: answers[index] as A,
        warnings,
        clock,
        readAt,
      });
      if (!this.stands(table, question, slot)) return slot;
      const settledAt = invalidationLog.settledAt(table.links(question));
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
  recall<Q, A>(table: CachePolicy<Q, A>, question: Q): CacheRecord<A> | undefined {
    const { memory } = this.options;
    if (memory.isOff) return undefined;
    const slot = (
      question instanceof Dn
        ? memory.getByDn(table.id, question)
        : memory.get(table.id, table.keyOf(question))
    ) as CacheRecord<A> | undefined;
    if (slot === undefined || this.stands(table, question, slot)) return slot;
    memory.delete(slot);
    return undefined;
  }

  private stands<Q, A>(table: CachePolicy<Q, A>, question: Q, slot: CacheRecord<A>): boolean {
    const { clock } = this.options.invalidationLog;
    if (slot.clock === clock) return true;
    if (table.changedSince(slot.clock, question, slot.answer)) return false;
    slot.clock = clock;
    return true;
  }

  private remember<Q, A>(table: CachePolicy<Q, A>, question: Q, slot: CacheRecord<A>): CacheRecord<A> {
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

  private mayStandIn(slot: CacheRecord, error: unknown, readContext: ReadContext): boolean {
    const down = hasCode(error, 'DIRECTORY_UNAVAILABLE') || hasCode(error, 'TIMEOUT');
    return (
      down &&
      !readContext.fresh &&
      !readContext.noStale &&
      Date.now() < slot.expiresAt + this.options.staleIfError
    );
  }

  /** Joins the flights that are under way for these questions, and starts one for the rest. */
  private gather<Q, A>(
    table: CachePolicy<Q, A>,
    questions: readonly Q[],
    readContext: ReadContext,
    early: boolean,
  ): { lookUps: PendingLoad<Q, A>[]; landed: Promise<unknown> | undefined } {
    readContext.signal?.throwIfAborted();
    const now = Date.now();
    const inFlight = (this.inFlight.get(table.id) ?? new Map()) as Map<string, PendingLoad<Q, A>>;
    const wanted: PendingLoad<Q, A>[] = [];
    const own: SingleFlight = new SingleFlight(this.options.invalidationLog.clock, () => {
      this.inFlight.set(table.id, inFlight);
      return this.fly(table, wanted, { readContext, flight: own, early }, inFlight);
    });
    let joined: Set<SingleFlight> | undefined;
    const lookUps = questions.map((question) => {
      const slot =
        readContext.fresh || early ? undefined : this.peek(table, question, now, readContext.bindIdentity);
      if (slot) return new PendingLoad<Q, A>(question, slot.key, own).land('memory', slot);
      const key = table.keyOf(question);
      const begun = inFlight.get(key);
      if (begun?.flight === own) return begun;
      if (
        begun &&
        !readContext.fresh &&
        !begun.flight.aborted &&
        !table.changedSince(begun.flight.clock, question)
      ) {
        (joined ??= new Set()).add(begun.flight);
        return begun;
      }
      const lookUp = new PendingLoad<Q, A>(question, key, own);
      inFlight.set(key, lookUp);
      wanted.push(lookUp);
      return lookUp;
    });
    const landed = wanted.length > 0 ? own.join(readContext.signal) : undefined;
    if (!joined) return { lookUps, landed };
    return {
      lookUps,
      landed: Promise.all([landed, ...[...joined].map((flight) => flight.join(readContext.signal))]),
    };
  }

  private async fly<Q, A>(
    table: CachePolicy<Q, A>,
    wanted: readonly PendingLoad<Q, A>[],
    trip: LoadOptions,
    inFlight: Map<string, PendingLoad<Q, A>>,
  ): Promise<void> {
    const { redis } = this.options;
    try {
      const stored = redis && !trip.readContext.fresh ? await redis.get(table, wanted) : [];
      const missing = this.takeStored(table, wanted, stored, trip);
      if (missing.length > 0) await this.fetch(table, missing, trip);
    } finally {
      for (const lookUp of wanted) if (inFlight.get(lookUp.key) === lookUp) inFlight.delete(lookUp.key);
      if (inFlight.size === 0 && this.inFlight.get(table.id) === inFlight) this.inFlight.delete(table.id);
      redis?.fills.startIf(this.isIdle);
    }
  }

  /** Returns the look-ups that Redis has no good answer to. */
  private takeStored<Q, A>(
    table: CachePolicy<Q, A>,
    wanted: readonly PendingLoad<Q, A>[],
    stored: readonly (Stored<A> | undefined)[],
    { readContext, early }: LoadOptions,
  ): PendingLoad<Q, A>[] {
    const now = Date.now();
    return wanted.filter((lookUp, index) => {
      const { question, key } = lookUp;
      const slot = stored[index] && slotOf(table, key, stored[index]);
      if (!slot || !this.stands(table, question, slot)) return true;
      lookUp.slot = slot;
      if (now >= (early ? slot.refreshAt : slot.expiresAt)) return true;
      const kept = this.remember(table, question, slot);
      if (now >= kept.refreshAt) this.refresh(table, question, kept, readContext.bindIdentity);
      lookUp.land('redis', kept);
      return false;
    });
  }

  private async fetch<Q, A>(
    table: CachePolicy<Q, A>,
    missing: readonly PendingLoad<Q, A>[],
    { readContext, flight }: LoadOptions,
  ): Promise<void> {
    const { source, invalidationLog, replica } = this.options;
    const warnings: Warning[] = [];
    const stamp: ReadVersion = {
      clock: invalidationLog.clock,
      position: replica?.position,
      readAt: Date.now(),
      warnings,
    };
    try {
      const { signal } = flight;
      const directory = source.open({ ...readContext, signal, warn: (warning) => warnings.push(warning) });
      const asked = missing.map(({ question }) => question);
      const slots = this.keep(table, asked, await table.fetch(directory, asked, stamp), stamp);
      missing.forEach((lookUp, index) => lookUp.land('misses', slots[index]));
      if (readContext.fresh) this.freshReads++;
    } catch (error) {
      for (const lookUp of missing) {
        const own = this.recall(table, lookUp.question);
        if (own && own.readAt >= (lookUp.slot?.readAt ?? 0)) lookUp.slot = own;
        lookUp.error = error;
      }
    }
  }

  /** All that falls due in one turn of the event loop is read in one batch. A failure leaves it to expire. */
  private refresh<Q, A>(
    table: CachePolicy<Q, A>,
    question: Q,
    slot: CacheRecord<A>,
    bindIdentity: BindIdentity | undefined,
  ): void {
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
      this.gather(table, [...due.values()], { bindIdentity, signal }, true).landed?.catch(() => undefined);
    });
  }
}

function slotOf<Q, A>(
  table: CachePolicy<Q, A>,
  key: string,
  { answer, warnings, clock, readAt }: Stored<A>,
): CacheRecord<A> {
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
