/** The servers that hold one directory: which are healthy, and in what order to try them. */

import { EventEmitter } from 'node:events';
import type { Logger } from 'pino';
import { DirgraphError, messageOf } from '../common/errors.js';
import { parseServerAddress, type ServerAddress } from './address.js';
import { BindRefused, type Connector, NoLdapResponse, NoTlsForCallers } from './connect.js';
import type { Connection } from './connection.js';
import type { BindCredentials } from './credentials.js';
import { KerberosFailure } from './kerberos/kerberos-failure.js';
import type { LocatedServer } from './srv-records.js';
import { describeResult, isOutage, passwordNotChecked, refusesCredentials, RESULT } from './result-codes.js';

const BACKOFF_MS = { first: 250, max: 30_000 };
/** How long replication is allowed to take. Active Directory waits 15 s before it replicates within a site. */
const REPLICATION_DELAY_MS = 30_000;

/** No connection could be made, so nothing was sent. */
export class Unreachable extends DirgraphError {
  /** With `appliesToAllServers`, the other servers would fail in the same way, so they are not tried. */
  constructor(readonly appliesToAllServers = false) {
    super(
      'DIRECTORY_UNAVAILABLE',
      'The gateway cannot connect to the directory; its log says why. Try again shortly.',
    );
  }
}

/** Milliseconds to wait after this many consecutive failures. The jitter keeps replicas from retrying together. */
export function backoffDelayMs(failures: number): number {
  return Math.min(BACKOFF_MS.max, BACKOFF_MS.first * 2 ** (failures - 1)) * (1 - Math.random() / 4);
}

interface ServerSetContext {
  readonly connector: Connector;
  /** The service account's credentials, with which a server is probed. */
  readonly credentials: BindCredentials;
  readonly closing: AbortSignal;
  /** Unset during start-up, when a failure is thrown instead of logged. */
  log?: Logger;
  /** Called each time that a server is found to be down. */
  readonly onServerDown: () => void;
  /** Called when DNS no longer names some servers. They have `isRemoved` set. */
  readonly onServersRemoved: () => void;
}

/** One server of `ldap.url`, `ldap.domain` or `ldap.followReferrals`, and its health. */
export class LdapServer {
  readonly address: ServerAddress;
  /** Why the last attempt to connect failed. Undefined while the server is healthy. */
  failure: string | undefined;
  /** The last failure was a refusal or a bad certificate, which waiting will not fix. */
  isMisconfigured = false;
  /** DNS no longer names it. If DNS names it again, it gets a new object. */
  isRemoved = false;
  /** The last failure was a refusal of the service account. A caller's successful bind does not clear it. */
  private refusesServiceAccount = false;
  private lastLogged: string | undefined;
  private lastTlsWarning: string | undefined;
  private failures = 0;
  private probeAt = 0;
  /** Emits `recovered` when a connection succeeds after a failure. */
  readonly events = new EventEmitter<{ recovered: [] }>();
  private pendingCheck: Promise<boolean> | undefined;

  constructor(
    url: string,
    private readonly context: ServerSetContext,
  ) {
    this.address = parseServerAddress(url);
  }

  async connect(credentials: BindCredentials | undefined, signal: AbortSignal): Promise<Connection> {
    const { connector, closing } = this.context;
    closing.throwIfAborted();
    try {
      const connection = await connector.connect(this.address, credentials, signal);
      // A frozen server still accepts connections, so only a successful bind shows that it is healthy.
      if (credentials && !(credentials.isCallerBind && this.refusesServiceAccount)) this.markHealthy();
      return connection;
    } catch (error) {
      signal.throwIfAborted();
      if (error instanceof NoTlsForCallers) {
        // The server is not marked as down, or any attempt to log in could move the change feed to another.
        if (error.message !== this.lastTlsWarning) this.context.log?.warn(error.message);
        this.lastTlsWarning = error.message;
        throw new Unreachable();
      }
      const refusal = error instanceof BindRefused && !isOutage(error.result) ? error.result : undefined;
      if (refusal && credentials?.isCallerBind) {
        if (credentials.name !== '' && !refusesCredentials(refusal)) throw passwordNotChecked(refusal);
        const answer = describeResult({ ...refusal, diagnostic: '' });
        throw new DirgraphError(
          'UNAUTHENTICATED',
          `The directory refused the caller's bind with ${answer}. Log in again.`,
        );
      }
      const isTransient =
        error instanceof NoLdapResponse || (error instanceof KerberosFailure && error.isOutage);
      this.isMisconfigured = error instanceof BindRefused ? refusal !== undefined : !isTransient;
      this.refusesServiceAccount = refusal !== undefined || error instanceof KerberosFailure;
      this.markDown(messageOf(error), error instanceof BindRefused ? error.advice : undefined);
      // A wrong password is not tried on other servers, as each attempt counts towards locking the account.
      throw new Unreachable(refusal?.code === RESULT.invalidCredentials);
    }
  }

  /** Checks in the background whether the server has recovered, unless its backoff is still running. */
  probe(): void {
    if (performance.now() < this.probeAt) return;
    this.probeAt = Infinity;
    void this.isResponsive();
  }

  /** Whether the server binds a new connection in time. One that is only busy with a slow search does. */
  isResponsive(): Promise<boolean> {
    this.pendingCheck ??= this.connect(this.context.credentials, this.context.closing)
      .then((connection) => {
        connection.close();
        return true;
      })
      .catch(() => false)
      .finally(() => (this.pendingCheck = undefined));
    return this.pendingCheck;
  }

  /** Logs a failure only when its cause changes, as when a server that was down comes back and refuses the bind. */
  private markDown(reason: string, advice: string | undefined): void {
    const line = advice === undefined ? reason : `${reason} ${advice}`;
    if (line !== this.lastLogged) this.context.log?.warn(line);
    this.lastLogged = line;
    this.failure = reason;
    this.probeAt = performance.now() + backoffDelayMs(++this.failures);
    this.context.onServerDown();
  }

  private markHealthy(): void {
    if (this.failure !== undefined) {
      this.context.log?.info(`${this.address.url} accepts connections again.`);
      this.events.emit('recovered');
    }
    this.failure = undefined;
    this.isMisconfigured = false;
    this.refusesServiceAccount = false;
    this.lastLogged = undefined;
    this.failures = 0;
  }
}

export class ServerSet {
  all: readonly LdapServer[];
  /** Empty for `ldap.url`, whose servers are all of one rank. */
  private ranks = new Map<LdapServer, number>();
  private roundRobinIndex = 0;
  private preferred: { server: LdapServer; until: number } | undefined;

  constructor(
    urls: readonly string[],
    private readonly balance: 'failover' | 'roundRobin',
    private readonly context: ServerSetContext,
  ) {
    this.all = [...new Set(urls)].map((url) => new LdapServer(url, context));
  }

  /** Takes a new list from DNS. A server that stays keeps its health and its connections. */
  replace(servers: readonly LocatedServer[]): void {
    const known = new Map(this.all.map((server) => [server.address.url, server]));
    this.ranks = new Map(
      servers.map(({ url, rank }) => [known.get(url) ?? new LdapServer(url, this.context), rank]),
    );
    const removed = this.all.filter((server) => !this.ranks.has(server));
    this.all = [...this.ranks.keys()];
    for (const server of removed) server.isRemoved = true;
    if (removed.length > 0) this.context.onServersRemoved();
  }

  /** The servers in their configured order, except that those which are down come last and are probed. */
  healthyFirst(): readonly LdapServer[] {
    const down = this.all.filter(({ failure }) => failure !== undefined);
    // If none is healthy, every request tries them all.
    if (down.length === 0 || down.length === this.all.length) return this.all;
    for (const server of down) server.probe();
    return [...this.all.filter((server) => !down.includes(server)), ...down];
  }

  /** The order in which a read tries the servers: the preferred one first, or else the next in the round robin. */
  forRead(): readonly LdapServer[] {
    if (this.all.length === 1) return this.all;
    const order = this.healthyFirst();
    const healthy = order.filter(({ failure }) => failure === undefined);
    const preferred =
      this.preferred && performance.now() < this.preferred.until ? this.preferred.server : undefined;
    const first =
      healthy.find((server) => server === preferred) ??
      (this.balance === 'roundRobin' ? this.nextInRoundRobin(healthy) : undefined);
    return first ? [first, ...order.filter((server) => server !== first)] : order;
  }

  /** Prefers this server for reads for a while, as it has a change that may not have been replicated yet. */
  preferForReads(server: LdapServer): void {
    this.preferred = { server, until: performance.now() + REPLICATION_DELAY_MS };
  }

  /** Only the best rank that has a healthy server takes part. */
  private nextInRoundRobin(healthy: readonly LdapServer[]): LdapServer | undefined {
    const bestRank = healthy[0] && this.ranks.get(healthy[0]);
    const peers = healthy.filter((server) => this.ranks.get(server) === bestRank);
    return peers[this.roundRobinIndex++ % peers.length];
  }
}

/** Calls `attempt` with each server in turn, until one succeeds or `shouldTryNext` is false for its error. */
export async function tryEachServer<T>(
  servers: readonly LdapServer[],
  attempt: (server: LdapServer) => Promise<T>,
  shouldTryNext: (error: unknown) => boolean = (error) => error instanceof Unreachable,
): Promise<T> {
  if (servers.length === 0) throw new Unreachable();
  let failure: unknown;
  for (const server of servers) {
    try {
      return await attempt(server);
    } catch (error) {
      if (!shouldTryNext(error) || (error instanceof Unreachable && error.appliesToAllServers)) throw error;
      failure = error;
    }
  }
  throw failure;
}
