/** Owns every connection pool of a source: the service account's, the callers', and the one for logins. */

import { createHmac, randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { Logger } from 'pino';
import type { Settings } from '../../config/settings.js';
import { readLdapUrl } from '../../config/addresses.js';
import { DirgraphError, hasCode, SetupError } from '../../common/errors.js';
import type { BindIdentity } from '../source.js';
import { Connector } from '../../ldap-client/connect.js';
import type { OperationListener } from '../../ldap-client/connection.js';
import { proxiedAuthorization } from '../../ldap-client/controls.js';
import { isSafeToBind, serviceCredentials, type BindCredentials } from '../../ldap-client/credentials.js';
import { PoolMonitor } from './pool-monitor.js';
import { ServicePasswordGuard } from '../../ldap-client/service-password-guard.js';
import { shuttingDownError } from '../../ldap-client/pool.js';
import { RefusedSecrets } from '../../ldap-client/refused-secrets.js';
import { ServerLocator } from '../../ldap-client/server-locator.js';
import { DnsUnavailable } from '../../ldap-client/srv-records.js';
import { ServerSet, Unreachable } from '../../ldap-client/server-set.js';
import { ServerPools, FailoverPool } from '../../ldap-client/failover-pool.js';
import { OperationLog } from '../../ldap-client/operation-log.js';

const USER_POOL = { size: 2, idleTimeout: 30_000 };
const MAX_USER_POOLS = 200;
/** How long a caller's pool is given to new requests. A bound connection keeps working after its password changes. */
const USER_POOL_TTL_MS = 60_000;
const MAX_PROXIED_POOLS = 5000;

export class ConnectionManager {
  readonly serverSet: ServerSet;
  readonly credentials: BindCredentials;
  readonly operationLog: OperationLog | undefined;
  readonly monitor = new PoolMonitor(
    () => this.serverSet.all,
    () => this.allPools(),
  );
  /** Bound as the service account. */
  readonly servicePool: FailoverPool;
  /** Secured but not bound. Logins bind on these connections, one after another. */
  readonly loginPool: FailoverPool;
  private readonly anonymousPool: FailoverPool;
  private readonly serviceServerPools: ServerPools;
  /** The pools that last as long as the source, unlike those in `users`. */
  private readonly sharedPools: ServerPools[] = [];
  private readonly referredServers: ReadonlyMap<string, ServerSet>;
  private readonly locator: ServerLocator | undefined;
  private readonly context: ConstructorParameters<typeof ServerSet>[2];
  private readonly closing = new AbortController();
  /** The HMAC key for the keys of `users`, so that those do not reveal passwords. */
  private readonly keySecret = randomBytes(32);
  private readonly proxied = new LRUCache<string, FailoverPool>({ max: MAX_PROXIED_POOLS });
  private readonly users = new LRUCache<string, { pool: FailoverPool; pools: ServerPools }>({
    max: MAX_USER_POOLS,
    ttl: USER_POOL_TTL_MS,
    ttlAutopurge: true,
    dispose: ({ pools }) => pools.drain(),
  });

  constructor(
    private readonly settings: Settings,
    private readonly log: Logger,
    refusedSecrets = new RefusedSecrets(),
  ) {
    const { ldap } = settings;
    const credentials = serviceCredentials(ldap);
    const guardOptions = {
      account: credentials.name,
      password: credentials.password,
      refusedSecrets,
      file: ldap.bindPasswordFile,
      serverUrls: () => this.serverSet.all.map(({ address }) => address.url),
    };
    this.credentials = credentials.password
      ? { ...credentials, passwordGuard: new ServicePasswordGuard(guardOptions) }
      : credentials;
    this.operationLog = settings.log.ldap ? new OperationLog(log) : undefined;
    const listenerFor = (url: string): OperationListener => {
      const logged = this.operationLog?.listenerFor(url);
      return (request, end) => {
        logged?.(request, end);
        this.monitor.report(url, request, end);
      };
    };
    const connector = new Connector(ldap, listenerFor, {
      warn: (message) => log.warn(message),
      refusedSecrets,
    });
    this.context = {
      connector,
      credentials: this.credentials,
      closing: this.closing.signal,
      onServerDown: () => this.locator?.refreshSoon(),
      onServersRemoved: () => {
        for (const pools of this.allPools()) pools.drainRemoved();
      },
    };
    this.serverSet = new ServerSet(ldap.url, ldap.balance, this.context);
    // `doctor` passes on the URLs that it has already found in the domain.
    if (ldap.domain !== undefined && ldap.url.length === 0)
      this.locator = new ServerLocator({ ...ldap, domain: ldap.domain }, this.serverSet, log);
    this.referredServers = new Map(
      ldap.followReferrals.map((url) => [url, new ServerSet([url], 'failover', this.context)]),
    );
    this.serviceServerPools = this.createSharedPools(this.credentials);
    this.servicePool = new FailoverPool(this.serviceServerPools, this.serverSet);
    this.loginPool = new FailoverPool(this.createSharedPools(undefined), this.serverSet);
    this.anonymousPool = new FailoverPool(
      this.createSharedPools({ name: '', password: '', isCallerBind: true }),
      this.serverSet,
    );
  }

  /**
   * Makes the first connection, and resolves to whether it succeeded. Only here is the reason for a failure thrown;
   * later it goes to the log.
   */
  async start({ mayBeUnavailable = false } = {}): Promise<boolean> {
    const failures = (): string[] => [...new Set(this.serverSet.all.flatMap(({ failure }) => failure ?? []))];
    let isConnected = true;
    await this.locator?.refresh().catch((error: unknown) => {
      if (!mayBeUnavailable || !(error instanceof DnsUnavailable)) throw error;
      this.log.warn(error.message);
    });
    try {
      await this.servicePool.read(() => Promise.resolve());
    } catch (error) {
      if (!(error instanceof Unreachable)) throw error;
      if (!mayBeUnavailable || this.serverSet.all.some(({ isMisconfigured }) => isMisconfigured))
        throw new SetupError(failures().join('\n'));
      isConnected = false;
    }
    for (const failure of failures()) this.log.warn(failure);
    this.context.log = this.log;
    return isConnected;
  }

  /** The pool for a bind identity. It is the same object each time, until it is evicted. */
  poolFor(bindIdentity: BindIdentity | undefined): FailoverPool {
    switch (bindIdentity?.kind) {
      case undefined:
        return this.servicePool;
      case 'anonymous':
        return this.anonymousPool;
      case 'user':
        return this.poolForUser(bindIdentity.dn, bindIdentity.password);
      case 'proxy': {
        const pool =
          this.proxied.get(bindIdentity.dn) ??
          new FailoverPool(this.serviceServerPools, this.serverSet, proxiedAuthorization(bindIdentity.dn));
        this.proxied.set(bindIdentity.dn, pool);
        return pool;
      }
    }
  }

  /** The server that a referral names, if `ldap.followReferrals` lists it. */
  referredBy(referral: string): ServerSet | undefined {
    const [origin] = /^ldap[si]?:\/\/[^/?]+/i.exec(referral) ?? [];
    try {
      return origin === undefined ? undefined : this.referredServers.get(readLdapUrl(origin).url);
    } catch {
      return undefined;
    }
  }

  close(): void {
    this.closing.abort(shuttingDownError());
    for (const pools of this.allPools()) pools.close();
    this.users.clear();
    this.locator?.close();
    this.context.connector.close();
  }

  private allPools(): ServerPools[] {
    return [...this.sharedPools, ...[...this.users.values()].map(({ pools }) => pools)];
  }

  private createSharedPools(credentials: BindCredentials | undefined): ServerPools {
    const pools = new ServerPools({
      ...this.settings.ldap.pool,
      connect: (ldapServer, signal) => ldapServer.connect(credentials, signal),
    });
    this.sharedPools.push(pools);
    return pools;
  }

  private poolForUser(name: string, password: string): FailoverPool {
    const key = createHmac('sha256', this.keySecret)
      .update(JSON.stringify([name, password]))
      .digest('base64');
    const known = this.users.get(key);
    if (known) return known.pool;

    let refusal = isSafeToBind(name, password)
      ? undefined
      : new DirgraphError('UNAUTHENTICATED', 'The name or password is empty or malformed. Log in again.');
    const pools = new ServerPools({
      size: USER_POOL.size,
      idleTimeout: Math.min(USER_POOL.idleTimeout, this.settings.ldap.pool.idleTimeout),
      connect: async (ldapServer, signal) => {
        // After one refused bind, fail without another: a request with many operations must not lock the account.
        if (refusal) throw refusal;
        try {
          return await ldapServer.connect({ name, password, isCallerBind: true }, signal);
        } catch (error) {
          if (hasCode(error, 'UNAUTHENTICATED')) {
            refusal = error;
            this.users.delete(key);
          }
          throw error;
        }
      },
    });
    const pool = new FailoverPool(pools, this.serverSet);
    this.users.set(key, { pool, pools });
    return pool;
  }
}
