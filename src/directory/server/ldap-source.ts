import type { Logger } from 'pino';
import type { Settings } from '../../config/settings.js';
import { DirgraphError, hasCode, SetupError } from '../../common/errors.js';
import type { Value } from '../../ldap/entry.js';
import type { SchemaSnapshot } from '../snapshot.js';
import type { ReadContext, ServerInfo, Source } from '../source.js';
import { createBindChecker } from './authenticate.js';
import { withBaseOnlyAttributes } from './base-only.js';
import { PROXIED_AUTHORIZATION } from '../../ldap-client/controls.js';
import { CollisionDetector } from './collision-detector.js';
import { discoverServer, serverInfoFromSnapshot, readRawEntry } from './discover.js';
import { DecoderCache } from './entry-decoder.js';
import { ChangeFeed } from '../feed/change-feed.js';
import { ConnectionManager } from './connection-manager.js';
import { discoverWithSnapshot, withDeferredVerification, type SnapshotStartup } from './snapshot-schema.js';
import type { FailoverPool } from '../../ldap-client/failover-pool.js';
import type { RefusedSecrets } from '../../ldap-client/refused-secrets.js';
import { readNewAttributes } from './new-attributes.js';
import { ServerDirectory } from './server-directory.js';
import { DirectoryEndpoint } from './endpoint.js';
import { SearchRunner } from './search-runner.js';
import { PasswordSetter } from './writes/password-setter.js';
import { ServerWriter } from './writes/server-writer.js';

/**
 * Connects to the server in `settings.ldap` and discovers what it holds, or rejects with a `SetupError`. With a
 * schema snapshot, an unavailable server is not an error.
 */
export async function openLdapSource(
  settings: Settings,
  log: Logger,
  snapshot?: SchemaSnapshot,
  refusedSecrets?: RefusedSecrets,
): Promise<Source> {
  const connections = new ConnectionManager(settings, log, refusedSecrets);
  try {
    if (snapshot) return await openWithSnapshot({ connections, snapshot, settings, log });
    await connections.start();
    const serverInfo = await discoverServer(connections.servicePool, settings, log);
    return createSource(connections, await withBaseOnlyAttributes(serverInfo, connections.servicePool, log), {
      settings,
      log,
    });
  } catch (error) {
    connections.close();
    throw error instanceof DirgraphError ? new SetupError(error.message) : error;
  }
}

async function openWithSnapshot(startup: SnapshotStartup): Promise<Source> {
  const { connections, snapshot, settings, log } = startup;
  try {
    if (await connections.start({ mayBeUnavailable: true }))
      return createSource(connections, await discoverWithSnapshot(startup), startup);
  } catch (error) {
    if (!hasCode(error, 'DIRECTORY_UNAVAILABLE') && !hasCode(error, 'TIMEOUT')) throw error;
    log.warn(error.message);
  }
  log.warn('The directory is unavailable, so the gateway starts from schema.snapshot alone.');
  return withDeferredVerification(
    createSource(connections, serverInfoFromSnapshot(snapshot, settings), startup),
    startup,
  );
}

/** The start-up check for `auth.actAs: proxy`. */
export function requireProxiedAuthorization({ controls }: ServerInfo): void {
  if (controls.includes(PROXIED_AUTHORIZATION)) return;
  throw new SetupError(
    'The directory does not offer proxied authorization (RFC 4370): set auth.actAs to user or service.',
  );
}

function createSource(
  connections: ConnectionManager,
  serverInfo: ServerInfo,
  { settings, log }: { settings: Settings; log: Logger },
): Source {
  if (connections.operationLog) connections.operationLog.subschema = serverInfo.subschema;
  const decoders = new DecoderCache(serverInfo.subschema);
  const collisionDetector = new CollisionDetector(serverInfo);
  const shared = {
    serverInfo,
    decoders,
    collisionDetector,
    connections,
    splitsOverSizeLimit: settings.ldap.overSizeLimit === 'split',
  };
  // Each bind identity has its own endpoint, as the server's limits and access rules differ between identities.
  const endpoints = new WeakMap<FailoverPool, DirectoryEndpoint>();
  const feed =
    settings.cache.watch === 'off'
      ? undefined
      : new ChangeFeed({ connections, serverInfo, decoders, settings, log });
  const createRunner = (readContext: ReadContext): SearchRunner => {
    const pool = connections.poolFor(readContext.bindIdentity);
    const endpoint = endpoints.get(pool) ?? new DirectoryEndpoint(pool, shared);
    endpoints.set(pool, endpoint);
    return new SearchRunner(endpoint, readContext);
  };
  const passwords = new PasswordSetter(() => createRunner({}));
  return {
    serverInfo,
    open: (readContext) => new ServerDirectory(createRunner(readContext)),
    writable: {
      open: (readContext) => new ServerWriter(createRunner(readContext), passwords),
      preferWriteServer: () => connections.servicePool.preferWriteServer(),
    },
    async check() {
      await readRawEntry(connections.servicePool, { base: '', attributes: [] });
    },
    authenticate: createBindChecker(connections.loginPool, serverInfo, log),
    async readOutsideBaseDns(dn, { attributes }) {
      const found = await readRawEntry(connections.servicePool, { base: dn.wire, attributes });
      const values = found.values.map(([name, value]): [string, Value[]] => [name, [value]]);
      return found.dn === undefined ? null : serverInfo.subschema.entry(dn, values);
    },
    readNewAttributes: () => readNewAttributes(connections.servicePool, serverInfo.subschema),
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
