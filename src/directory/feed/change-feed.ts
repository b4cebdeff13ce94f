/**
 * Runs the change feed on a connection of its own: chooses a method, reconnects after failures, falls back to
 * polling, and resumes where it stopped. If the server cannot say what was missed, it emits a reset. See
 * docs/internals/change-feed.md.
 */

import type { Logger } from 'pino';
import type { Settings } from '../../config/settings.js';
import { DirgraphError, messageOf } from '../../common/errors.js';
import type { Dn } from '../../ldap/dn.js';
import { equal, or } from '../../ldap/filter.js';
import { feedAttributeList } from '../feed-attributes.js';
import { attributeListFor, type AttributeList } from '../attribute-list.js';
import type { Change, ServerInfo, Feed, FeedCheckpoint, FeedStatus, KnownDns } from '../source.js';
import { ConnectionLost } from '../../ldap-client/connection.js';
import type { DecoderCache } from '../server/entry-decoder.js';
import type { ConnectionManager } from '../server/connection-manager.js';
import { tryEachServer, Unreachable, type LdapServer } from '../../ldap-client/server-set.js';
import { RESULT } from '../../ldap-client/result-codes.js';
import { ChangeClassifier, type RawChange } from './change-classifier.js';
import { ChangeListeners } from './change-listeners.js';
import { RenameDetector } from './rename-detector.js';
import { type FeedMethod, methodsFor } from './methods.js';
import { waitToReconnect } from './reconnect-delay.js';
import { CannotResume, FeedEnded, FeedRefused, FeedSession } from './feed-session.js';
import { normalizeEntryId, DnByIdIndex } from './dn-by-id-index.js';

const HEARTBEAT_MS = 5000;
/** A feed that fails after running this long is restarted at once. One that fails sooner is restarted with back-off. */
const STABLE_AFTER_MS = 10_000;
/** A method that fails to start this many times in a row, on a server that otherwise answers, counts as refused. */
const MAX_FAILED_STARTS = 3;
/**
 * Result codes that load or a quota may cause. Polling is tried `MAX_REFUSALS` times if it is refused with one of
 * these, and only once otherwise.
 */
const MAYBE_TEMPORARY = new Set<number | undefined>([
  RESULT.timeLimitExceeded,
  RESULT.adminLimitExceeded,
  RESULT.other,
]);
const MAX_REFUSALS = 6;
/**
 * `DnByIdIndex` gets room for one DN per this many bytes of `cache.maxMemory`. A cached entry takes more than this,
 * so the index has room for every entry in memory.
 */
const BYTES_PER_DN = 1000;
const MIN_INDEXED_DNS = 100_000;
const CONTAINERS = or(
  ['organizationalUnit', 'organization', 'domain'].map((name) => equal('objectClass', name)),
);
const MAX_CONTAINERS = 1000;

/** The session was ended in order to start another at once. */
class SessionReplaced extends Error {}

interface FeedOptions {
  readonly connections: ConnectionManager;
  readonly serverInfo: ServerInfo;
  readonly decoders: DecoderCache;
  readonly settings: Settings;
  readonly log: Logger;
}

export class ChangeFeed implements Feed {
  private readonly listeners: ChangeListeners;
  private readonly closing = new AbortController();
  private readonly dnById: DnByIdIndex;
  private readonly classifier: ChangeClassifier;
  private readonly renameDetector: RenameDetector;
  private readonly methods: { preferred: FeedMethod; fallback: FeedMethod };
  private readonly warned = new Set<string>();
  private method: FeedMethod;
  private attributeList: AttributeList | undefined;
  private state: FeedStatus['state'] = 'idle';
  /** How many times polling has been refused. It is counted only until the feed is first live. */
  private refusals = 0;
  /** How many times in a row the preferred method has failed to go live, or was ended by the server soon after. */
  private failedStarts = 0;
  private ldapServer: LdapServer | undefined;
  /** The latest attempt to follow changes. It is running if the state is `live`. */
  private session: FeedSession | undefined;
  private endSession: (() => void) | undefined;
  /** Where the last live session came to. Undefined once changes may have been missed that no server can report. */
  private resumePoint: { readonly url: string; readonly positions: Map<string, string> } | undefined;
  /** The session is reporting the changes that it missed, and is not live yet. */
  private isResuming = false;
  /** Set by `resume`, until the feed is live again or down. */
  private onRestarted: ((isResumed: boolean) => void) | undefined;
  private upToDateAt: number | undefined;
  private readonly counts = { changes: 0, resets: 0 };
  private started: Promise<void> | undefined;
  private resolveStarted: (() => void) | undefined;

  constructor(private readonly options: FeedOptions) {
    const { serverInfo, settings } = options;
    const max = Math.max(MIN_INDEXED_DNS, Math.floor(settings.cache.maxMemory / BYTES_PER_DN));
    this.listeners = new ChangeListeners(options.log);
    this.dnById = new DnByIdIndex(max);
    this.renameDetector = new RenameDetector(this.dnById, max, (limitedTo) => this.reset(limitedTo));
    this.classifier = new ChangeClassifier(serverInfo, this.dnById);
    this.methods = methodsFor(serverInfo, settings.cache);
    this.method = this.methods.preferred;
  }

  start(attributeList?: AttributeList): Promise<void> {
    if (!this.started) this.attributeList = attributeList;
    this.started ??= new Promise((resolve) => {
      const { decoders, serverInfo } = this.options;
      decoders.observe((seenByServiceAccount) => ({
        idAttribute: serverInfo.vendor.idAttribute,
        onEntry: (id, dn) => this.renameDetector.noteEntry(normalizeEntryId(id), dn, seenByServiceAccount),
        onLinks: (source, attribute, values) => {
          if (this.method.mode !== 'persistentSearch')
            this.renameDetector.noteLinks(source, attribute, values);
        },
      }));
      this.resolveStarted = resolve;
      this.state = 'starting';
      void this.run().finally(resolve);
    });
    return this.started;
  }

  watch(listener: (change: Change) => void): () => void {
    void this.start();
    return this.listeners.add(listener);
  }

  status(): FeedStatus {
    const lag = this.upToDateAt === undefined ? undefined : performance.now() - this.upToDateAt;
    const { method, state, ldapServer, counts } = this;
    return {
      mode: method.mode,
      state,
      refused: this.refusals > 0,
      url: ldapServer?.address.url,
      lag,
      ...counts,
    };
  }

  reportsDeletes(): boolean {
    const { session } = this;
    return this.refusals === 0 && session?.hasPolledSubtree === false && !session.lacksTombstones;
  }

  async catchUp(): Promise<void> {
    const session = this.state === 'live' ? this.session : undefined;
    if (!session) throw new Error('The change feed is not live.');
    // A server that pushes changes sends them on the same connection as its answer to the ping, so earlier changes
    // arrive first.
    await (this.method.mode === 'polling' || session.hasPolledSubtree
      ? session.pollTimer.pollNow()
      : session.ping());
    this.listeners.flush();
  }

  onPeerStopped(since: number): void {
    this.renameDetector.onPeerStopped(since - this.options.settings.cache.pollInterval);
  }

  checkpoint(): FeedCheckpoint | undefined {
    const { resumePoint } = this;
    if (!resumePoint?.positions.size || this.listeners.hasWaiting) return undefined;
    const positions = Object.fromEntries(resumePoint.positions);
    return { url: resumePoint.url, positions, isCheckingRename: this.renameDetector.isChecking };
  }

  resume({ url, positions }: FeedCheckpoint, knownDns: readonly KnownDns[] | undefined): Promise<boolean> {
    const { renameDetector } = this;
    if (this.state !== 'live' || url !== this.ldapServer?.address.url) return Promise.resolve(false);
    this.endSession?.();
    this.state = 'starting';
    this.isResuming = false;
    this.resumePoint = { url, positions: new Map(Object.entries(positions)) };
    renameDetector.clear();
    renameDetector.forgetLinks();
    if (!knownDns) renameDetector.onPeerStopped(Infinity);
    // Of several replicas, one may have seen a rename of an entry that another had only a link to.
    const isCheckingRename = (each: KnownDns): boolean => each.isCheckingRename || each !== knownDns?.[0];
    for (const each of knownDns ?? []) this.adopt({ ...each, isCheckingRename: isCheckingRename(each) });
    return new Promise((resolve) => (this.onRestarted = resolve));
  }

  knownDns(): KnownDns {
    const knownDns = this.renameDetector.knownDns();
    // A persistent search gives the old DN of every rename.
    return this.method.mode === 'persistentSearch' ? { ...knownDns, entries: [] } : knownDns;
  }

  adopt(knownDns: KnownDns): void {
    if (!this.renameDetector.adopt(knownDns)) this.reset();
  }

  close(): void {
    this.onRestarted?.(false);
    this.closing.abort();
  }

  /** Restarts the feed whenever it fails, until it is closed or the server refuses even polling. */
  private async run(): Promise<void> {
    const { signal } = this.closing;
    for (let failures = 0; ;) {
      const startedAt = performance.now();
      const error = await this.runOnce().catch((error: unknown) => error);
      if (signal.aborted) return;
      if (error instanceof SessionReplaced) continue;
      // A refusal is final only if the feed has never been live: one that has worked here is retried forever. So is
      // one whose base entry is missing, as it is while a database is being restored.
      const refused =
        error instanceof FeedRefused && error.code !== RESULT.noSuchObject && this.upToDateAt === undefined;
      if (refused && this.refusals++ === 0) {
        this.method = this.methods.fallback;
        this.options.log.warn(
          `The directory cannot be polled for changes (${error.message}), so only the TTLs apply. Shorten cache.entryTtl and cache.searchTtl if need be, and set cache.watch: off to stop this warning.`,
        );
      } else if (this.state !== 'down') {
        this.options.log.warn(
          `The change feed is down, as ${reasonOf(error)}. Until it is back, changes show at their TTL.`,
        );
      }
      const wasLive = this.state === 'live';
      this.goDown();
      if (refused && (!MAYBE_TEMPORARY.has(error.code) || this.refusals >= MAX_REFUSALS)) return;
      failures = wasLive && performance.now() - startedAt > STABLE_AFTER_MS ? 0 : failures + 1;
      if (failures > 0)
        await waitToReconnect(this.options.connections.serverSet, { failures, error, signal });
    }
  }

  /**
   * Follows changes until something fails. Each call tries the preferred method first, even if it was refused before,
   * because this time it may reach another server.
   */
  private async runOnce(): Promise<never> {
    const { preferred, fallback } = this.methods;
    const startedAt = performance.now();
    try {
      return await this.resumeOrStart(preferred);
    } catch (error) {
      if (preferred === fallback || this.closing.signal.aborted || error instanceof SessionReplaced)
        throw error;
      // If the server ended the feed only after a long while, as at a time limit, it will grant it again.
      const wasStable = this.state === 'live' && performance.now() - startedAt > STABLE_AFTER_MS;
      if (wasStable || (!(error instanceof FeedRefused) && this.failedStarts < MAX_FAILED_STARTS))
        throw error;
      this.failedStarts = 0;
      this.warnOnce(
        `The directory refuses this account ${preferred.name} (${reasonOf(error)}), so the gateway polls.`,
      );
      // A refusal can arrive after the search seemed to have started, when the feed is already live.
      if (this.state === 'live') this.goDown();
      return this.resumeOrStart(fallback);
    }
  }

  private async resumeOrStart(method: FeedMethod): Promise<never> {
    try {
      return await this.runSession(method);
    } catch (error) {
      if (!(error instanceof CannotResume)) throw error;
      this.options.log.info(`The change feed cannot resume, as ${error.message}. The cache is reset.`);
      this.resumePoint = undefined;
      return this.runSession(method);
    }
  }

  /** Connects to the first healthy server, and follows changes by this method until something fails. */
  private async runSession(method: FeedMethod): Promise<never> {
    const { connections, serverInfo, decoders, settings } = this.options;
    const { ldapServer, connection } = await tryEachServer(
      connections.serverSet.healthyFirst(),
      async (ldapServer) => ({
        ldapServer,
        connection: await ldapServer.connect(connections.credentials, this.closing.signal),
      }),
    );
    const sessionEnd = new AbortController();
    const { signal } = sessionEnd;
    this.closing.signal.addEventListener('abort', () => connection.close(), { signal });
    const { url } = ldapServer.address;
    const saved = this.resumePoint?.url === url ? this.resumePoint.positions : undefined;
    const isResuming = saved !== undefined && saved.size > 0;
    const positions = isResuming ? saved : new Map<string, string>();
    if (!isResuming) this.resumePoint = undefined;
    this.isResuming = isResuming;
    const session = new FeedSession({
      connection,
      serverInfo,
      decoders,
      attributeList:
        this.attributeList ??
        feedAttributeList(
          serverInfo,
          serverInfo.subschema.attributeTypes.map(({ name }) => name),
        ),
      dnById: this.dnById,
      signal,
      pollInterval: settings.cache.pollInterval,
      positions,
      isResuming,
      warnOnce: (message) => this.warnOnce(message),
      onUpToDate: () => {
        if (signal.aborted) return;
        this.upToDateAt = performance.now();
        if (this.state !== 'live') this.goLive(method, ldapServer, positions);
      },
      onRawChange: (rawChange) => {
        if (!signal.aborted) this.onRawChange(rawChange, ldapServer);
      },
      onUnknownDeletes: () => {
        this.reset([]);
        this.renameDetector.onPossibleRename();
      },
      onPossibleRename: () => this.renameDetector.onPossibleRename(),
      onMissedChanges: () => {
        if (!signal.aborted) this.reset();
      },
    });
    this.session = session;
    this.endSession = () => {
      sessionEnd.abort();
      connection.close();
    };
    let requestedAt: number | undefined;
    try {
      this.closing.signal.throwIfAborted();
      await session.widenRoots();
      if (!isResuming) this.renameDetector.clear();
      if (method.mode !== 'persistentSearch') await this.indexContainers(session);
      requestedAt = performance.now();
      const lost = connection.ended.then((error) => Promise.reject(error));
      return await Promise.race([
        method.follow(session),
        this.renameDetector.run(session),
        this.heartbeat(session, method, ldapServer),
        lost,
      ]);
    } catch (error) {
      if (signal.aborted) throw new SessionReplaced();
      if (error instanceof CannotResume) throw error;
      const ended = error instanceof FeedEnded && performance.now() - (requestedAt ?? 0) < STABLE_AFTER_MS;
      const failed =
        method !== this.methods.fallback && requestedAt !== undefined && (this.state !== 'live' || ended);
      this.failedStarts = failed ? this.failedStarts + 1 : 0;
      throw error;
    } finally {
      this.isResuming = false;
      this.endSession();
    }
  }

  private onRawChange(rawChange: RawChange, ldapServer: LdapServer): void {
    const { kind, id, entry } = rawChange;
    const isNew = id !== undefined && !this.dnById.wasReportedByFeed(id);
    const change = this.classifier.toChange(rawChange);
    this.options.connections.serverSet.preferForReads(ldapServer);
    if (change && this.isReporting()) this.emit(change);
    if (change?.kind === 'moved') {
      if (!change.isLeaf) return;
      if (entry?.has('hassubordinates')) this.renameDetector.onPossibleRename();
      else this.renameDetector.onPossibleSubtreeMove(change.dn);
    } else if (isNew && (kind === 'changed' || (kind === 'deleted' && change?.kind === 'reset'))) {
      // Unless the feed has reported this entry before, what looks like a modify may be a rename. And slapd reports a
      // move out of the watched subtrees as a delete under the new DN.
      this.renameDetector.onPossibleRename(kind === 'changed' ? rawChange.dn : undefined);
    }
  }

  private isReporting(): boolean {
    return this.state === 'live' || this.isResuming;
  }

  /** Emits a reset. While the feed is down, it makes the next session start with one instead. */
  private reset(limitedTo?: readonly Dn[]): void {
    if (this.isReporting()) this.emit(limitedTo ? { kind: 'reset', limitedTo } : { kind: 'reset' });
    else this.resumePoint = undefined;
  }

  /**
   * Records the DNs of containers, so that the move of one is recognised. They are few, and a move changes the DNs of
   * all the entries beneath, which may be cached although the container itself was never read.
   */
  private async indexContainers(session: FeedSession): Promise<void> {
    const { idAttribute } = this.options.serverInfo.vendor;
    const request = {
      filter: CONTAINERS,
      attributeList: attributeListFor([idAttribute]),
      sizeLimit: MAX_CONTAINERS,
      timeLimit: 2,
    };
    for (const base of session.roots) {
      await session.search({ ...request, base }, ({ id, entry }) => {
        if (id !== undefined) {
          this.dnById.note(id, entry.dn, true);
          return;
        }
        this.warnOnce(
          `This account cannot read ${idAttribute}, so a renamed entry may stay cached until its TTL.`,
        );
      });
    }
  }

  /**
   * Pings the server regularly, and rejects when it does not answer. Without that, a frozen server or a connection
   * that a firewall dropped would look like a directory in which nothing changes.
   */
  private async heartbeat(
    session: FeedSession,
    { mode }: FeedMethod,
    ldapServer: LdapServer,
  ): Promise<never> {
    const { connections, settings } = this.options;
    const startedAt = performance.now();
    for (;;) {
      await session.pause(Math.min(HEARTBEAT_MS, settings.ldap.timeout));
      await session.ping();
      if (this.state !== 'live') {
        if (mode === 'polling' || performance.now() - startedAt < settings.ldap.timeout * 3) continue;
        throw new Error('the server did not start it in time');
      }
      if (mode !== 'polling') this.upToDateAt = performance.now();
      // Writes go to the first healthy server, so the feed must follow it there. A write and a change each direct
      // reads to their own server for a while, and the two would conflict.
      const [first] = connections.serverSet.healthyFirst();
      if (first && first !== ldapServer) throw new Error(`it is moving to ${first.address.url}`);
    }
  }

  private goLive(method: FeedMethod, ldapServer: LdapServer, positions: Map<string, string>): void {
    const { isResuming } = this;
    // The first start needs no reset if there is no listener yet, because nothing can have been cached.
    const gap = !isResuming && (this.state === 'down' || this.listeners.hadListener);
    this.resumePoint = { url: ldapServer.address.url, positions };
    this.method = method;
    this.ldapServer = ldapServer;
    this.state = 'live';
    this.refusals = 0;
    const { url } = ldapServer.address;
    if (isResuming) this.options.log.info(`The change feed has caught up with ${url}.`);
    else if (!this.onRestarted)
      this.options.log.info({ mode: method.mode }, `Following changes at ${url} by ${method.name}.`);
    if (gap) this.emit({ kind: 'reset' });
    this.onSettled(isResuming);
  }

  /** Tells those who wait that the feed is live or down. */
  private onSettled(isResumed: boolean): void {
    this.listeners.flush();
    this.resolveStarted?.();
    this.onRestarted?.(isResumed);
    this.onRestarted = undefined;
  }

  private goDown(): void {
    const wasLive = this.state === 'live';
    this.state = 'down';
    this.ldapServer = undefined;
    this.onSettled(false);
    if (wasLive) this.emit({ kind: 'reset', broken: true });
  }

  private emit(change: Change): void {
    this.counts[change.kind === 'reset' ? 'resets' : 'changes']++;
    this.renameDetector.onChange(change);
    if (this.ldapServer) this.options.connections.serverSet.preferForReads(this.ldapServer);
    this.listeners.notify(change);
  }

  private warnOnce(message: string): void {
    if (!this.warned.has(message)) this.options.log.warn(message);
    this.warned.add(message);
  }
}

function reasonOf(error: unknown): string {
  if (error instanceof Unreachable) return 'no server accepts its connection';
  if (error instanceof ConnectionLost) return `its connection was lost (${error.cause.message})`;
  return error instanceof DirgraphError && error.code === 'TIMEOUT'
    ? 'the server did not answer in time'
    : messageOf(error);
}
