/** Runs one session of the change feed: connects, passes on what the feed method reports, and watches the connection. */

import type { Settings } from '../../config/settings.js';
import { tryEachServer, type LdapServer } from '../../ldap-client/server-set.js';
import type { AttributeList } from '../attribute-list.js';
import { feedAttributeList } from '../feed-attributes.js';
import type { ConnectionManager } from '../server/connection-manager.js';
import type { DecoderCache } from '../server/entry-decoder.js';
import type { ServerInfo } from '../source.js';
import { ChangeClassifier, type RawChange } from './change-classifier.js';
import type { DnByIdIndex } from './dn-by-id-index.js';
import { CannotResume, FeedEnded, FeedSession } from './feed-session.js';
import type { FeedState } from './feed-state.js';
import { indexContainers } from './index-containers.js';
import type { FeedMethod, FeedMethods } from './methods.js';
import type { RenameDetector } from './rename-detector.js';

const HEARTBEAT_MS = 5000;
/** A feed that fails after running this long is restarted at once. One that fails sooner is restarted with back-off. */
export const STABLE_AFTER_MS = 10_000;

/** The session was ended in order to start another at once. */
export class SessionReplaced extends Error {}

interface RunnerParts {
  readonly connections: ConnectionManager;
  readonly serverInfo: ServerInfo;
  readonly decoders: DecoderCache;
  readonly settings: Settings;
  readonly state: FeedState;
  readonly methods: FeedMethods;
  readonly dnById: DnByIdIndex;
  readonly renameDetector: RenameDetector;
  readonly closing: AbortSignal;
}

export class SessionRunner {
  /** The attributes of the entry in each change. By default, all that a feed may read. */
  attributeList: AttributeList | undefined;
  /** The latest attempt to follow changes. It is running if the feed is live. */
  session: FeedSession | undefined;
  /** Ends that session. If it was running, `run` rejects with `SessionReplaced`. */
  endSession: (() => void) | undefined;
  /** How many times in a row the preferred method has failed to go live, or was ended by the server soon after. */
  failedStarts = 0;
  private readonly classifier: ChangeClassifier;

  constructor(private readonly parts: RunnerParts) {
    this.classifier = new ChangeClassifier(parts.serverInfo, parts.dnById);
  }

  /** Connects to the first healthy server, and follows changes by this method until something fails. */
  async run(method: FeedMethod): Promise<never> {
    const { connections, serverInfo, decoders, settings } = this.parts;
    const { state, methods, dnById, renameDetector, closing } = this.parts;
    const { ldapServer, connection } = await tryEachServer(
      connections.serverSet.healthyFirst(),
      async (ldapServer) => ({
        ldapServer,
        connection: await ldapServer.connect(connections.credentials, closing),
      }),
    );
    const sessionEnd = new AbortController();
    const { signal } = sessionEnd;
    closing.addEventListener('abort', () => connection.close(), { signal });
    const { url } = ldapServer.address;
    const saved = state.resumePoint?.url === url ? state.resumePoint.positions : undefined;
    const isResuming = saved !== undefined && saved.size > 0;
    const positions = isResuming ? saved : new Map<string, string>();
    if (!isResuming) state.resumePoint = undefined;
    state.isResuming = isResuming;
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
      dnById,
      signal,
      pollInterval: settings.cache.pollInterval,
      positions,
      isResuming,
      warnOnce: (message) => state.warnOnce(message),
      onUpToDate: () => {
        if (signal.aborted) return;
        state.upToDateAt = performance.now();
        if (!state.isLive()) state.goLive(method, ldapServer, positions);
      },
      onRawChange: (rawChange) => {
        if (!signal.aborted) this.onRawChange(rawChange, ldapServer);
      },
      onUnknownDeletes: () => {
        state.reset([]);
        renameDetector.onPossibleRename();
      },
      onPossibleRename: () => renameDetector.onPossibleRename(),
      onMissedChanges: () => {
        if (!signal.aborted) state.reset();
      },
    });
    this.session = session;
    this.endSession = () => {
      sessionEnd.abort();
      connection.close();
    };
    let requestedAt: number | undefined;
    try {
      closing.throwIfAborted();
      await session.widenRoots();
      if (!isResuming) renameDetector.clear();
      if (method.mode !== 'persistentSearch') await indexContainers(session);
      requestedAt = performance.now();
      const lost = connection.ended.then((error) => Promise.reject(error));
      return await Promise.race([
        method.follow(session),
        renameDetector.run(session),
        this.heartbeat(session, method, ldapServer),
        lost,
      ]);
    } catch (error) {
      if (signal.aborted) throw new SessionReplaced();
      if (error instanceof CannotResume) throw error;
      const ended = error instanceof FeedEnded && performance.now() - (requestedAt ?? 0) < STABLE_AFTER_MS;
      const failed = method !== methods.fallback && requestedAt !== undefined && (!state.isLive() || ended);
      this.failedStarts = failed ? this.failedStarts + 1 : 0;
      throw error;
    } finally {
      state.isResuming = false;
      this.endSession();
    }
  }

  private onRawChange(rawChange: RawChange, ldapServer: LdapServer): void {
    const { connections, state, dnById, renameDetector } = this.parts;
    const { kind, id, entry } = rawChange;
    const isNew = id !== undefined && !dnById.wasReportedByFeed(id);
    const change = this.classifier.toChange(rawChange);
    connections.serverSet.preferForReads(ldapServer);
    if (change) state.report(change);
    if (change?.kind === 'moved') {
      if (!change.isLeaf) return;
      if (entry?.has('hassubordinates')) renameDetector.onPossibleRename();
      else renameDetector.onPossibleSubtreeMove(change.dn);
    } else if (isNew && (kind === 'changed' || (kind === 'deleted' && change?.kind === 'reset'))) {
      // Unless the feed has reported this entry before, what looks like a modify may be a rename. And slapd reports a
      // move out of the watched subtrees as a delete under the new DN.
      renameDetector.onPossibleRename(kind === 'changed' ? rawChange.dn : undefined);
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
    const { connections, settings, state } = this.parts;
    const startedAt = performance.now();
    for (;;) {
      await session.pause(Math.min(HEARTBEAT_MS, settings.ldap.timeout));
      await session.ping();
      if (!state.isLive()) {
        if (mode === 'polling' || performance.now() - startedAt < settings.ldap.timeout * 3) continue;
        throw new Error('the server did not start it in time');
      }
      if (mode !== 'polling') state.upToDateAt = performance.now();
      // Writes go to the first healthy server, so the feed must follow it there. A write and a change each direct
      // reads to their own server for a while, and the two would conflict.
      const [first] = connections.serverSet.healthyFirst();
      if (first && first !== ldapServer) throw new Error(`it is moving to ${first.address.url}`);
    }
  }
}
