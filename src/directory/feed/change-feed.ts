/**
 * The change feed of an LDAP server, as the cache and subscriptions see it. This file wires its parts together. See
 * docs/internals/change-feed.md.
 */

import type { Logger } from 'pino';
import type { Settings } from '../../config/settings.js';
import type { AttributeList } from '../attribute-list.js';
import type { ConnectionManager } from '../server/connection-manager.js';
import type { DecoderCache } from '../server/entry-decoder.js';
import type { Change, ServerInfo, Feed, FeedCheckpoint, FeedStatus, KnownDns } from '../source.js';
import { normalizeEntryId, DnByIdIndex } from './dn-by-id-index.js';
import { FeedState } from './feed-state.js';
import { type FeedMethods, methodsFor } from './methods.js';
import { RenameDetector } from './rename-detector.js';
import { SessionRunner } from './session-runner.js';
import { superviseFeed } from './supervise-feed.js';

/**
 * `DnByIdIndex` gets room for one DN per this many bytes of `cache.maxMemory`. A cached entry takes more than this,
 * so the index has room for every entry in memory.
 */
const BYTES_PER_DN = 1000;
const MIN_INDEXED_DNS = 100_000;

interface FeedOptions {
  readonly connections: ConnectionManager;
  readonly serverInfo: ServerInfo;
  readonly decoders: DecoderCache;
  readonly settings: Settings;
  readonly log: Logger;
}

export class ChangeFeed implements Feed {
  private readonly closing = new AbortController();
  private readonly methods: FeedMethods;
  private readonly state: FeedState;
  private readonly renameDetector: RenameDetector;
  private readonly runner: SessionRunner;
  private started: Promise<void> | undefined;

  constructor(private readonly options: FeedOptions) {
    const { connections, serverInfo, settings, log } = options;
    const max = Math.max(MIN_INDEXED_DNS, Math.floor(settings.cache.maxMemory / BYTES_PER_DN));
    const dnById = new DnByIdIndex(max);
    this.methods = methodsFor(serverInfo, settings.cache);
    this.renameDetector = new RenameDetector(dnById, max, (limitedTo) => this.state.reset(limitedTo));
    this.state = new FeedState(this.methods.preferred, log, (change) => {
      this.renameDetector.onChange(change);
      if (this.state.ldapServer) connections.serverSet.preferForReads(this.state.ldapServer);
    });
    const { state, methods, renameDetector } = this;
    const closing = this.closing.signal;
    this.runner = new SessionRunner({ ...options, state, methods, dnById, renameDetector, closing });
  }

  start(attributeList?: AttributeList): Promise<void> {
    this.started ??= new Promise((resolve) => {
      const { runner, state, methods, renameDetector } = this;
      const { connections, decoders, serverInfo, log } = this.options;
      runner.attributeList = attributeList;
      decoders.observe((seenByServiceAccount) => ({
        idAttribute: serverInfo.vendor.idAttribute,
        onEntry: (id, dn) => renameDetector.noteEntry(normalizeEntryId(id), dn, seenByServiceAccount),
        onLinks: (source, attribute, values) => {
          if (state.method.mode !== 'persistentSearch') renameDetector.noteLinks(source, attribute, values);
        },
      }));
      state.start(resolve);
      const { serverSet } = connections;
      const closing = this.closing.signal;
      void superviseFeed({ runner, state, methods, serverSet, log, closing }).finally(resolve);
    });
    return this.started;
  }

  watch(listener: (change: Change) => void): () => void {
    void this.start();
    return this.state.listeners.add(listener);
  }

  status(): FeedStatus {
    return this.state.status();
  }

  reportsDeletes(): boolean {
    const { session } = this.runner;
    return this.state.refusals === 0 && session?.hasPolledSubtree === false && !session.lacksTombstones;
  }

  async catchUp(): Promise<void> {
    const { state } = this;
    const session = state.isLive() ? this.runner.session : undefined;
    if (!session) throw new Error('The change feed is not live.');
    // A server that pushes changes sends them on the same connection as its answer to the ping, so earlier changes
    // arrive first.
    await (state.method.mode === 'polling' || session.hasPolledSubtree
      ? session.pollTimer.pollNow()
      : session.ping());
    state.listeners.flush();
  }

  onPeerStopped(since: number): void {
    this.renameDetector.onPeerStopped(since - this.options.settings.cache.pollInterval);
  }

  checkpoint(): FeedCheckpoint | undefined {
    const { resumePoint, listeners } = this.state;
    if (!resumePoint?.positions.size || listeners.hasWaiting) return undefined;
    const positions = Object.fromEntries(resumePoint.positions);
    return { url: resumePoint.url, positions, isCheckingRename: this.renameDetector.isChecking };
  }

  resume(checkpoint: FeedCheckpoint, knownDns: readonly KnownDns[] | undefined): Promise<boolean> {
    const { state, renameDetector } = this;
    if (!state.isLive() || checkpoint.url !== state.ldapServer?.address.url) return Promise.resolve(false);
    this.runner.endSession?.();
    const restarted = state.restartFrom(checkpoint);
    renameDetector.clear();
    renameDetector.forgetLinks();
    if (!knownDns) renameDetector.onPeerStopped(Infinity);
    // Of several replicas, one may have seen a rename of an entry that another had only a link to.
    const isCheckingRename = (each: KnownDns): boolean => each.isCheckingRename || each !== knownDns?.[0];
    for (const each of knownDns ?? []) this.adopt({ ...each, isCheckingRename: isCheckingRename(each) });
    return restarted;
  }

  knownDns(): KnownDns {
    const knownDns = this.renameDetector.knownDns();
    // A persistent search gives the old DN of every rename.
    return this.state.method.mode === 'persistentSearch' ? { ...knownDns, entries: [] } : knownDns;
  }

  adopt(knownDns: KnownDns): void {
    if (!this.renameDetector.adopt(knownDns)) this.state.reset();
  }

  close(): void {
    this.state.close();
    this.closing.abort();
    this.renameDetector.close();
  }
}
