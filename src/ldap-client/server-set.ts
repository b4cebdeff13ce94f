/** The servers that hold one directory: which are well, and which to ask first. */

import type { Logger } from 'pino';
import { DirgraphError, messageOf } from '../common/errors.js';
import { addressOf, type ServerAddress } from './address.js';
import { BindRefused, type Connector, NoAnswer } from './connect.js';
import type { Connection } from './connection.js';
import type { BindCredentials } from './credentials.js';
import { describeResult, isOutage, passwordNotChecked, refusesCredentials, RESULT } from './result-codes.js';

const BACKOFF_MS = { first: 250, max: 30_000 };
/** How long the other servers are given to catch up with a change. Active Directory waits 15 s within a site. */
const REPLICATION_DELAY_MS = 30_000;

/** No connection could be made, so nothing was sent. */
export class Unreachable extends DirgraphError {
  /** `reason` is for the operator: it names hosts. `appliesToAllServers`: the other servers would say the same. */
  constructor(
    readonly reason: string,
    readonly appliesToAllServers = false,
  ) {
    super(
      'DIRECTORY_UNAVAILABLE',
      'The gateway cannot connect to the directory; its log says why. Try again shortly.',
    );
  }
}

/** How long to wait after this many failures in a row. The jitter keeps gateways from trying in step. */
export function backOff(failures: number): number {
  return Math.min(BACKOFF_MS.max, BACKOFF_MS.first * 2 ** (failures - 1)) * (1 - Math.random() / 4);
}

interface ServerSetContext {
  readonly connector: Connector;
  /** The gateway's own, with which a server is probed. */
  readonly credentials: BindCredentials;
  readonly closing: AbortSignal;
  /** Absent during start-up, where a failure is the error itself. */
  log?: Logger;
}

export class LdapServer {
  readonly address: ServerAddress;
  /** Why the last connection failed; undefined while it is well. */
  failure: string | undefined;
  /** That failure was the server's answer, or a fault in its certificate, and waiting will not mend it. */
  isMisconfigured = false;
  /** That failure was a refusal of the service account, which a caller's successful bind does not disprove. */
  private refusesServiceAccount = false;
  private lastLogged: string | undefined;
  private failures = 0;
  private probeAt = 0;
  private pendingCheck: Promise<boolean> | undefined;

  constructor(
    url: string,
    private readonly context: ServerSetContext,
  ) {
    this.address = addressOf(url);
  }

  async connect(credentials: BindCredentials | undefined, signal: AbortSignal): Promise<Connection> {
    const { connector, closing } = this.context;
    closing.throwIfAborted();
    try {
      const connection = await connector.connect(this.address, credentials, signal);
      // A frozen server takes connections too. Only an answer shows that it is well.
      if (credentials && !(credentials.isCallerBind && this.refusesServiceAccount)) this.markHealthy();
      return connection;
    } catch (error) {
      signal.throwIfAborted();
      const refusal = error instanceof BindRefused && !isOutage(error.result) ? error.result : undefined;
      if (refusal && credentials?.isCallerBind) {
        if (credentials.name !== '' && !refusesCredentials(refusal)) throw passwordNotChecked(refusal);
        const answer = describeResult({ ...refusal, diagnostic: '' });
        throw new DirgraphError(
          'UNAUTHENTICATED',
          `The directory refused the caller's bind with ${answer}. Log in afresh.`,
        );
      }
      this.isMisconfigured =
        error instanceof BindRefused ? refusal !== undefined : !(error instanceof NoAnswer);
      this.refusesServiceAccount = refusal !== undefined;
      this.markDown(messageOf(error), error instanceof BindRefused ? error.advice : undefined);
      // Each try of a wrong password counts towards locking the account.
      throw new Unreachable(messageOf(error), refusal?.code === RESULT.invalidCredentials);
    }
  }

  /** Finds out in the background whether it is well again, if its back-off is over. */
  probe(): void {
    if (performance.now() < this.probeAt) return;
    this.probeAt = Infinity;
    void this.isResponsive();
  }

  /** Whether it binds a new connection in time, as a server does that is only busy with a slow search. */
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

  /** Logs each change of cause, as when a server that was down comes back and refuses the bind. */
  private markDown(reason: string, advice: string | undefined): void {
    const line = advice === undefined ? reason : `${reason} ${advice}`;
    if (line !== this.lastLogged) this.context.log?.warn(line);
    this.lastLogged = line;
    this.failure = reason;
    this.probeAt = performance.now() + backOff(++this.failures);
  }

  private markHealthy(): void {
    if (this.failure !== undefined) this.context.log?.info(`${this.address.url} takes connections again.`);
    this.failure = undefined;
    this.isMisconfigured = false;
    this.refusesServiceAccount = false;
    this.lastLogged = undefined;
    this.failures = 0;
  }
}

export class ServerSet {
  readonly all: readonly LdapServer[];
  private roundRobinIndex = 0;
  private preferred: { server: LdapServer; until: number } | undefined;

  constructor(
    urls: readonly string[],
    private readonly balance: 'failover' | 'roundRobin',
    context: ServerSetContext,
  ) {
    this.all = [...new Set(urls)].map((url) => new LdapServer(url, context));
  }

  /** As configured, but those that are down come last. */
  inOrder(): readonly LdapServer[] {
    const down = this.all.filter(({ failure }) => failure !== undefined);
    // With none well, every request tries them all.
    if (down.length === 0 || down.length === this.all.length) return this.all;
    for (const server of down) server.probe();
    return [...this.all.filter((server) => !down.includes(server)), ...down];
  }

  forRead(): readonly LdapServer[] {
    if (this.all.length === 1) return this.all;
    const order = this.inOrder();
    const healthy = order.filter(({ failure }) => failure === undefined);
    const preferred =
      this.preferred && performance.now() < this.preferred.until ? this.preferred.server : undefined;
    const first =
      healthy.find((server) => server === preferred) ??
      (this.balance === 'roundRobin' ? healthy[this.roundRobinIndex++ % healthy.length] : undefined);
    return first ? [first, ...order.filter((server) => server !== first)] : order;
  }

  /** This server has a change that the others may lack, so it serves the reads for a while. */
  favour(server: LdapServer): void {
    this.preferred = { server, until: performance.now() + REPLICATION_DELAY_MS };
  }
}

/** Gives `attempt` each server in turn, until one succeeds or fails in a way that `shouldTryNext` rejects. */
export async function tryEachServer<T>(
  servers: readonly LdapServer[],
  attempt: (server: LdapServer) => Promise<T>,
  shouldTryNext: (error: unknown) => boolean = (error) => error instanceof Unreachable,
): Promise<T> {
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
