import type { FailoverPool } from '../../ldap-client/failover-pool.js';
import type { ServerSet } from '../../ldap-client/server-set.js';
import type { Dn } from '../../ldap/dn.js';
import type { AttributeList } from '../attribute-list.js';
import type { ServerInfo } from '../source.js';
import type { CollisionDetector } from './collision-detector.js';
import type { ConnectionManager } from './connection-manager.js';
import type { DecoderCache, EntryDecoder } from './entry-decoder.js';
import { RequestLimits } from './request-limits.js';

/** Active Directory's MaxPageSize, which also bounds a search that does not page. */
export const MAX_PAGE_SIZE = 1000;

/** What the endpoints of all bind identities share. */
interface SharedState {
  readonly serverInfo: ServerInfo;
  readonly decoders: DecoderCache;
  readonly collisionDetector: CollisionDetector;
  readonly connections: ConnectionManager;
  /** Split a search that exceeds the server's size limit: `ldap.overSizeLimit: split`. */
  readonly splitsOverSizeLimit: boolean;
}

/** One bind identity's access to a set of servers: its pool, and what its requests have learned of their limits. */
export class DirectoryEndpoint {
  /** The largest page size that the server accepts. */
  pageSize = MAX_PAGE_SIZE;
  /** How many DNs one search asks for. It is 0 once searching by DN has proved not to work. */
  dnsPerSearch = 100;
  /** False once a search for values that end in a UID has exceeded the server's limits. */
  scansForUids = true;
  readonly requestLimits = new RequestLimits();
  readonly serverInfo: ServerInfo;
  readonly splitsOverSizeLimit: boolean;

  constructor(
    readonly pool: FailoverPool,
    private readonly shared: SharedState,
    private readonly referred = new Map<ServerSet, DirectoryEndpoint>(),
  ) {
    this.serverInfo = shared.serverInfo;
    this.splitsOverSizeLimit = shared.splitsOverSizeLimit;
  }

  get collisionDetector(): CollisionDetector {
    return this.shared.collisionDetector;
  }

  /** Whether the DN is at or beneath one of the base DNs. */
  serves(dn: Dn): boolean {
    return this.serverInfo.baseDns.some((base) => dn.isWithin(base));
  }

  decoder(attributeList: AttributeList, noCache = false): EntryDecoder {
    const { decoders, connections } = this.shared;
    return noCache
      ? decoders.unobserved(attributeList)
      : decoders.forReads(attributeList, this.pool === connections.servicePool);
  }

  /** Drops referrals to the server's internal partitions, which hold no people or groups. */
  withoutInternalReferrals(urls: Iterable<string>): string[] {
    return [...urls].filter((url) => !this.serverInfo.vendor.internalReferrals?.test(url));
  }

  /** The endpoint of the same bind identity on the server that a referral names, if `ldap.followReferrals` lists it. */
  referredBy(url: string): DirectoryEndpoint | undefined {
    const serverSet = this.shared.connections.referredBy(url);
    if (!serverSet) return undefined;
    const endpoint =
      this.referred.get(serverSet) ??
      new DirectoryEndpoint(this.pool.withServers(serverSet), this.shared, this.referred);
    this.referred.set(serverSet, endpoint);
    return endpoint;
  }
}
