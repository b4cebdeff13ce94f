/** The servers that hold one directory: which are well, and which to ask first. */

import type { Logger } from 'pino';
import { DirgraphError, messageOf } from '../common/errors.js';
import { addressOf, type ServerAddress } from './address.js';
import { BindRefused, type Connector, NoAnswer } from './connect.js';
import type { Connection } from './connection.js';
import type { BindCredentials } from './credentials.js';
import { describeResult, isOutage, passwordNotChecked, refusesCredentials, RESULT } from './result-codes.js';

const BACK_OFF = { first: 250, longest: 30_000 };
/** How long the other servers are given to catch up with a change. Active Directory waits 15 s within a site. */
const CATCH_UP = 30_000;

/** No connection could be made, so nothing was sent. */
export class Unreachable extends DirgraphError {
  /** `reason` is for the operator: it names hosts. `everywhere`: the other servers would say the same. */
  constructor(
    readonly reason: string,
    readonly everywhere = false,
  ) {
    super(
      'DIRECTORY_UNAVAILABLE',
      'The gateway cannot connect to the directory; its log says why. Try again shortly.',
    );
  }
}

/** How long to wait after this many failures in a row. The jitter keeps gateways from trying in step. */
export function backOff(failures: number): number {
  return Math.min(BACK_OFF.longest, BACK_OFF.first * 2 ** (failures - 1)) * (1 - Math.random() / 4);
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
  refuses = false;
  /** That failure was a refusal of the service account, which a caller's successful bind does not disprove. */
  private refusesServiceAccount = false;
  private lastLogged: string | undefined;
  private failures = 0;
  private probeAt = 0;
  private checking: Promise<boolean> | undefined;

  constructor(
    url: string,
    private readonly site: ServerSetContext,
  ) {
    this.address = addressOf(url);
  }

  async connect(credentials: BindCredentials | undefined, signal: AbortSignal): Promise<Connection> {
    const { connector, closing } = this.site;
    closing.throwIfAborted();
    try {
      const connection = await connector.connect(this.address, credentials, signal);
      // A frozen server takes connections too. Only an answer shows that it is well.
      if (credentials && !(credentials.isCallerBind && this.refusesServiceAccount)) this.recover();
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
      this.refuses = error instanceof BindRefused ? refusal !== undefined : !(error instanceof NoAnswer);
      this.refusesServiceAccount = refusal !== undefined;
      this.fail(messageOf(error), error instanceof BindRefused ? error.advice : undefined);
      // Each try of a wrong password counts towards locking the account.
      throw new Unreachable(messageOf(error), refusal?.code === RESULT.invalidCredentials);
    }
  }

  /** Finds out in the background whether it is well again, if its back-off is over. */
  probe(): void {
    if (performance.now() < this.probeAt) return;
    this.probeAt = Infinity;
    void this.answers();
  }

  /** Whether it binds a new connection in time, as a server does that is only busy with a slow search. */
  answers(): Promise<boolean> {
    this.checking ??= this.connect(this.site.credentials, this.site.closing)
      .then((connection) => {
        connection.close();
        return true;
      })
      .catch(() => false)
      .finally(() => (this.checking = undefined));
    return this.checking;
  }

  /** Logs each change of cause, as when a server that was down comes back and refuses the bind. */
  private fail(reason: string, advice: string | undefined): void {
    const line = advice === undefined ? reason : `${reason} ${advice}`;
    if (line !== this.lastLogged) this.site.log?.warn(line);
    this.lastLogged = line;
    this.failure = reason;
    this.probeAt = performance.now() + backOff(++this.failures);
  }

  private recover(): void {
    if (this.failure !== undefined) this.site.log?.info(`${this.address.url} takes connections again.`);
    this.failure = undefined;
    this.refuses = false;
    this.refusesServiceAccount = false;
    this.lastLogged = undefined;
    this.failures = 0;
  }
}

export class ServerSet {
  readonly all: readonly LdapServer[];
  private turn = 0;
  private ahead: { ldapServer: LdapServer; until: number } | undefined;

  constructor(
    urls: readonly string[],
    private readonly balance: 'failover' | 'roundRobin',
    site: ServerSetContext,
  ) {
    this.all = [...new Set(urls)].map((url) => new LdapServer(url, site));
  }

  /** As configured, but those that are down come last. */
  inOrder(): readonly LdapServer[] {
    const down = this.all.filter(({ failure }) => failure !== undefined);
    // With none well, every request tries them all.
    if (down.length === 0 || down.length === this.all.length) return this.all;
    for (const ldapServer of down) ldapServer.probe();
    return [...this.all.filter((ldapServer) => !down.includes(ldapServer)), ...down];
  }

  forRead(): readonly LdapServer[] {
    if (this.all.length === 1) return this.all;
    const order = this.inOrder();
    const well = order.filter(({ failure }) => failure === undefined);
    const ahead = this.ahead && performance.now() < this.ahead.until ? this.ahead.ldapServer : undefined;
    const first =
      well.find((ldapServer) => ldapServer === ahead) ??
      (this.balance === 'roundRobin' ? well[this.turn++ % well.length] : undefined);
    return first ? [first, ...order.filter((ldapServer) => ldapServer !== first)] : order;
  }

  /** This server has a change that the others may lack, so it serves the reads for a while. */
  favour(ldapServer: LdapServer): void {
    this.ahead = { ldapServer, until: performance.now() + CATCH_UP };
  }
}

/** Gives `attempt` each server in turn, until one succeeds or fails in a way that `movesOn` rejects. */
export async function tryEachServer<T>(
  replicas: readonly LdapServer[],
  attempt: (ldapServer: LdapServer) => Promise<T>,
  movesOn: (error: unknown) => boolean = (error) => error instanceof Unreachable,
): Promise<T> {
  let failure: unknown;
  for (const ldapServer of replicas) {
    try {
      return await attempt(ldapServer);
    } catch (error) {
      if (!movesOn(error) || (error instanceof Unreachable && error.everywhere)) throw error;
      failure = error;
    }
  }
  throw failure;
}
