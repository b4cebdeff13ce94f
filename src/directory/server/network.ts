/** Every connection that a source holds: its own, those of callers, and those for logins. */

import { createHmac, randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { Logger } from 'pino';
import type { Settings } from '../../config/settings.js';
import { readLdapUrl } from '../../config/addresses.js';
import { DirgraphError, hasCode, SetupError } from '../../ldap/errors.js';
import type { Actor } from '../source.js';
import { Connector } from './connect.js';
import { proxiedAuthorization } from './controls.js';
import { mayBeTried, ownCredentials, type Credentials } from './credentials.js';
import { Monitor } from './monitor.js';
import { PasswordGate } from './password-gate.js';
import { shuttingDown } from './pool.js';
import { Replicas, Unreachable } from './replicas.js';
import { Pools, Route } from './route.js';
import { TrafficLog } from './traffic.js';

const USER_POOL = { size: 2, idleTimeout: 30_000 };
const MOST_USERS = 200;
/** A bound connection outlives a change of password, so it is not given to new calls for longer than this. */
const USER_LIFETIME = 60_000;
const MOST_PROXIED = 5000;

export class Network {
  readonly replicas: Replicas;
  readonly credentials: Credentials;
  readonly traffic: TrafficLog | undefined;
  readonly monitor = new Monitor(
    () => this.replicas.all,
    () => [...this.lasting, ...[...this.users.values()].map(({ pools }) => pools)],
  );
  /** As the gateway's own account. */
  readonly own: Route;
  /** Secured but not bound, for one bind after another. */
  readonly logins: Route;
  private readonly anonymous: Route;
  private readonly ownPools: Pools;
  private readonly lasting: Pools[] = [];
  private readonly referred: ReadonlyMap<string, Replicas>;
  private readonly site: ConstructorParameters<typeof Replicas>[2];
  private readonly closing = new AbortController();
  private readonly secret = randomBytes(32);
  private readonly proxied = new LRUCache<string, Route>({ max: MOST_PROXIED });
  private readonly users = new LRUCache<string, { route: Route; pools: Pools }>({
    max: MOST_USERS,
    ttl: USER_LIFETIME,
    ttlAutopurge: true,
    dispose: ({ pools }) => pools.drain(),
  });

  constructor(
    private readonly settings: Settings,
    private readonly log: Logger,
  ) {
    const { ldap } = settings;
    const own = ownCredentials(ldap);
    const gate = { password: own.password, file: ldap.bindPasswordFile, replicaUrls: [...new Set(ldap.url)] };
    this.credentials = own.password ? { ...own, gate: new PasswordGate(gate) } : own;
    this.traffic = settings.log.ldap ? new TrafficLog(log) : undefined;
    const connector = new Connector(ldap, (url) => {
      const logged = this.traffic?.tapFor(url);
      return (request, end) => {
        logged?.(request, end);
        this.monitor.report(url, request, end);
      };
    });
    this.site = { connector, credentials: this.credentials, closing: this.closing.signal };
    this.replicas = new Replicas(ldap.url, ldap.balance, this.site);
    this.referred = new Map(
      ldap.followReferrals.map((url) => [url, new Replicas([url], 'failover', this.site)]),
    );
    this.ownPools = this.lastingPools(this.credentials);
    this.own = new Route(this.ownPools, this.replicas);
    this.logins = new Route(this.lastingPools(undefined), this.replicas);
    this.anonymous = new Route(this.lastingPools({ name: '', password: '', ofCaller: true }), this.replicas);
  }

  /** Makes the first connection, and says whether it could. Only here do the reasons for a failure reach the caller. */
  async start({ mayBeAway = false } = {}): Promise<boolean> {
    const failures = (): string[] => this.replicas.all.flatMap(({ failure }) => failure ?? []);
    let isThere = true;
    try {
      await this.own.read(() => Promise.resolve());
    } catch (error) {
      if (!(error instanceof Unreachable)) throw error;
      if (!mayBeAway || this.replicas.all.some(({ refuses }) => refuses))
        throw new SetupError(failures().join('\n'));
      isThere = false;
    }
    for (const failure of failures()) this.log.warn(failure);
    this.site.log = this.log;
    return isThere;
  }

  /** The same object for the same actor, for as long as it is remembered. */
  routeOf(actor: Actor | undefined): Route {
    switch (actor?.kind) {
      case undefined:
        return this.own;
      case 'anonymous':
        return this.anonymous;
      case 'user':
        return this.userRoute(actor.dn, actor.password);
      case 'proxy': {
        const route =
          this.proxied.get(actor.dn) ??
          new Route(this.ownPools, this.replicas, proxiedAuthorization(actor.dn));
        this.proxied.set(actor.dn, route);
        return route;
      }
    }
  }

  /** The server that a referral names, if `ldap.followReferrals` lists it. */
  referredBy(referral: string): Replicas | undefined {
    const [origin] = /^ldap[si]?:\/\/[^/?]+/i.exec(referral) ?? [];
    try {
      return origin === undefined ? undefined : this.referred.get(readLdapUrl(origin).url);
    } catch {
      return undefined;
    }
  }

  close(): void {
    this.closing.abort(shuttingDown());
    for (const pools of this.lasting) pools.close();
    for (const { pools } of this.users.values()) pools.close();
    this.users.clear();
  }

  private lastingPools(credentials: Credentials | undefined): Pools {
    const pools = new Pools({
      ...this.settings.ldap.pool,
      connect: (replica, signal) => replica.connect(credentials, signal),
    });
    this.lasting.push(pools);
    return pools;
  }

  private userRoute(name: string, password: string): Route {
    const key = createHmac('sha256', this.secret)
      .update(JSON.stringify([name, password]))
      .digest('base64');
    const known = this.users.get(key);
    if (known) return known.route;

    let refusal = mayBeTried(name, password)
      ? undefined
      : new DirgraphError('UNAUTHENTICATED', 'The name or password is empty or malformed. Log in afresh.');
    const pools = new Pools({
      size: USER_POOL.size,
      idleTimeout: Math.min(USER_POOL.idleTimeout, this.settings.ldap.pool.idleTimeout),
      connect: async (replica, signal) => {
        // One call costs the account one failed bind, however many operations it has.
        if (refusal) throw refusal;
        try {
          return await replica.connect({ name, password, ofCaller: true }, signal);
        } catch (error) {
          if (hasCode(error, 'UNAUTHENTICATED')) {
            refusal = error;
            this.users.delete(key);
          }
          throw error;
        }
      },
    });
    const route = new Route(pools, this.replicas);
    this.users.set(key, { route, pools });
    return route;
  }
}
