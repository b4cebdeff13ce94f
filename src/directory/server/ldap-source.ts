import type { Logger } from 'pino';
import type { Settings } from '../../config/settings.js';
import { DirgraphError, hasCode, SetupError } from '../../common/errors.js';
import type { SchemaSnapshot } from '../snapshot.js';
import type { ReadContext, ServerInfo, Source } from '../source.js';
import { createBindChecker } from './authenticate.js';
import { withBaseOnlyAttributes } from './base-only.js';
import { PROXIED_AUTHORIZATION } from '../../ldap-client/controls.js';
import { CollisionDetector } from './collision-detector.js';
import { discoverServer, serverInfoFromSnapshot, readRawEntry } from './discover.js';
import { Decoders } from './entry-decoder.js';
import { ChangeFeed } from '../feed/change-feed.js';
import { ConnectionManager } from './connection-manager.js';
import { discoverWithSnapshot, onceConfirmed, type SnapshotStartup } from './snapshot-schema.js';
import type { FailoverPool } from '../../ldap-client/failover-pool.js';
import { ServerDirectory } from './server-directory.js';
import { DirectoryEndpoint, SearchRunner } from './search-runner.js';
import { PasswordSetter } from './writes/password-setter.js';
import { ServerWriter } from './writes/server-writer.js';

/**
 * Connects to the server in `settings.ldap` and learns what it holds, or rejects with a `SetupError`.
 * With a snapshot, a server that is away is no error.
 */
export async function openLdapSource(
  settings: Settings,
  log: Logger,
  snapshot?: SchemaSnapshot,
): Promise<Source> {
  const connections = new ConnectionManager(settings, log);
  try {
    if (snapshot) return await pinnedSource({ connections, snapshot, settings, log });
    await connections.start();
    const serverInfo = await discoverServer(connections.own, settings, log);
    return sourceOf(connections, await withBaseOnlyAttributes(serverInfo, connections.own, log), {
      settings,
      log,
    });
  } catch (error) {
    connections.close();
    throw error instanceof DirgraphError ? new SetupError(error.message) : error;
  }
}

async function pinnedSource(pinning: SnapshotStartup): Promise<Source> {
  const { connections, snapshot, settings, log } = pinning;
  try {
    if (await connections.start({ mayBeUnavailable: true }))
      return sourceOf(connections, await discoverWithSnapshot(pinning), pinning);
  } catch (error) {
    if (!hasCode(error, 'DIRECTORY_UNAVAILABLE') && !hasCode(error, 'TIMEOUT')) throw error;
    log.warn(error.message);
  }
  log.warn('The directory is away, so the gateway starts from schema.snapshot alone.');
  return onceConfirmed(sourceOf(connections, serverInfoFromSnapshot(snapshot, settings), pinning), pinning);
}

/** For start-up, where calls are to have a `proxy` actor. */
export function requireProxiedAuthorization({ controls }: ServerInfo): void {
  if (controls.includes(PROXIED_AUTHORIZATION)) return;
  throw new SetupError(
    'The directory does not offer proxied authorization (RFC 4370): set auth.actAs to user or service.',
  );
}

function sourceOf(
  connections: ConnectionManager,
  serverInfo: ServerInfo,
  { settings, log }: { settings: Settings; log: Logger },
): Source {
  if (connections.operationLog) connections.operationLog.subschema = serverInfo.subschema;
  const decoders = new Decoders(serverInfo.subschema);
  const collisionDetector = new CollisionDetector(serverInfo);
  const common = {
    serverInfo,
    decoders,
    collisionDetector,
    connections,
    splits: settings.ldap.overSizeLimit === 'split',
  };
  // Limits and access rules differ from one identity to the next, and so does what is learned of them.
  const servers = new WeakMap<FailoverPool, DirectoryEndpoint>();
  const feed =
    settings.cache.watch === 'off'
      ? undefined
      : new ChangeFeed({ connections, serverInfo, decoders, settings, log });
  const sessionOf = (readContext: ReadContext): SearchRunner => {
    const pool = connections.routeOf(readContext.bindIdentity);
    const endpoint = servers.get(pool) ?? new DirectoryEndpoint(pool, common);
    servers.set(pool, endpoint);
    return new SearchRunner(endpoint, readContext);
  };
  const passwords = new PasswordSetter(() => sessionOf({}));
  return {
    serverInfo,
    open: (readContext) => new ServerDirectory(sessionOf(readContext)),
    writable: {
      open: (readContext) => new ServerWriter(sessionOf(readContext), passwords),
      readFromWriter: () => connections.own.readFromWriter(),
    },
    async check() {
      await readRawEntry(connections.own, { base: '', attributes: [] });
    },
    authenticate: createBindChecker(connections.logins, log),
    servers: connections.monitor,
    feed,
    watch: feed && ((listener) => feed.watch(listener)),
    close() {
      feed?.close();
      connections.close();
      return Promise.resolve();
    },
  };
}
