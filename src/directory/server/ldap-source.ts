import type { Logger } from 'pino';
import type { Settings } from '../../config/settings.js';
import { DirgraphError, hasCode, SetupError } from '../../ldap/errors.js';
import type { Snapshot } from '../snapshot.js';
import type { Call, Description, Source } from '../source.js';
import { authenticator } from './authenticate.js';
import { withBaseOnlyAttributes } from './base-only.js';
import { PROXIED_AUTHORIZATION } from './controls.js';
import { CollisionDetector } from './collision-detector.js';
import { describe, describeSnapshot, lookUp } from './describe.js';
import { Decoders } from './entry-decoder.js';
import { ChangeFeed } from './feed/change-feed.js';
import { Network } from './network.js';
import { describePinned, onceConfirmed, type Pinning } from './pinned.js';
import type { Route } from './route.js';
import { ServerDirectory } from './server-directory.js';
import { Server, Session } from './session.js';
import { PasswordSetter } from './writes/password-setter.js';
import { ServerWriter } from './writes/server-writer.js';

/**
 * Connects to the server in `settings.ldap` and learns what it holds, or rejects with a `SetupError`.
 * With a snapshot, a server that is away is no error.
 */
export async function openLdapSource(settings: Settings, log: Logger, snapshot?: Snapshot): Promise<Source> {
  const network = new Network(settings, log);
  try {
    if (snapshot) return await pinnedSource({ network, snapshot, settings, log });
    await network.start();
    const description = await describe(network.own, settings, log);
    return sourceOf(network, await withBaseOnlyAttributes(description, network.own, log), { settings, log });
  } catch (error) {
    network.close();
    throw error instanceof DirgraphError ? new SetupError(error.message) : error;
  }
}

async function pinnedSource(pinning: Pinning): Promise<Source> {
  const { network, snapshot, settings, log } = pinning;
  try {
    if (await network.start({ mayBeAway: true }))
      return sourceOf(network, await describePinned(pinning), pinning);
  } catch (error) {
    if (!hasCode(error, 'DIRECTORY_UNAVAILABLE') && !hasCode(error, 'TIMEOUT')) throw error;
    log.warn(error.message);
  }
  log.warn('The directory is away, so the gateway starts from schema.snapshot alone.');
  return onceConfirmed(sourceOf(network, describeSnapshot(snapshot, settings), pinning), pinning);
}

/** For start-up, where calls are to have a `proxy` actor. */
export function requireProxiedAuthorization({ controls }: Description): void {
  if (controls.includes(PROXIED_AUTHORIZATION)) return;
  throw new SetupError(
    'The directory does not offer proxied authorization (RFC 4370): set auth.actAs to user or service.',
  );
}

function sourceOf(
  network: Network,
  description: Description,
  { settings, log }: { settings: Settings; log: Logger },
): Source {
  if (network.traffic) network.traffic.subschema = description.subschema;
  const decoders = new Decoders(description.subschema);
  const collisionDetector = new CollisionDetector(description);
  const common = {
    description,
    decoders,
    collisionDetector,
    network,
    splits: settings.ldap.overSizeLimit === 'split',
  };
  // Limits and access rules differ from one identity to the next, and so does what is learned of them.
  const servers = new WeakMap<Route, Server>();
  const feed =
    settings.cache.watch === 'off'
      ? undefined
      : new ChangeFeed({ network, description, decoders, settings, log });
  const sessionOf = (call: Call): Session => {
    const route = network.routeOf(call.actor);
    const server = servers.get(route) ?? new Server(route, common);
    servers.set(route, server);
    return new Session(server, call);
  };
  const passwords = new PasswordSetter(() => sessionOf({}));
  return {
    description,
    open: (call) => new ServerDirectory(sessionOf(call)),
    writable: {
      open: (call) => new ServerWriter(sessionOf(call), passwords),
      readFromWriter: () => network.own.readFromWriter(),
    },
    async check() {
      await lookUp(network.own, { base: '', attributes: [] });
    },
    authenticate: authenticator(network.logins, log),
    servers: network.monitor,
    feed,
    watch: feed && ((listener) => feed.watch(listener)),
    close() {
      feed?.close();
      network.close();
      return Promise.resolve();
    },
  };
}
