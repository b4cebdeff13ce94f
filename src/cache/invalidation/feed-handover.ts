/**
 * Passes a feed's known DNs on to the other replicas when it stops.
 *
 * Most feeds recognise a rename only if their own process has read the entry, or a link to it. What a replica has read
 * outlives it in Redis, so it stores its known DNs there before it releases the feed lease, and the others adopt them.
 * After a release with no handover, as when a replica is killed, the next possible rename resets the cache.
 */

import { randomBytes } from 'node:crypto';
import { promisify } from 'node:util';
import { constants, deflate, inflate } from 'node:zlib';
import type { Feed, KnownDns } from '../../directory/source.js';
import { addChecksum, stripChecksum } from '../../store/checksum.js';
import type { ExchangeReply } from '../../store/journal.js';
import type { SharedStore } from '../../store/shared-store.js';

interface Handover {
  readonly knownDns: KnownDns;
  /** Its replica had taken over from every release of the lease up to this number, if it was the one to answer for them. */
  readonly coveredReleases: number | undefined;
}

type Releases = Pick<ExchangeReply, 'from' | 'leaseReleases' | 'handovers' | 'otherHolders'>;

const TTL_MS = 3_600_000;
/** The longest time from a replica's death until the others see that its lease has expired. */
const MAX_LEASE_EXPIRY_MS = 5000;

export class FeedHandover {
  /** The releases that have been seen, and when, by `performance.now()`. */
  private seen = { epoch: '', count: 0, at: 0 };
  private coveredReleases: number | undefined;
  private adopting = Promise.resolve();

  constructor(
    private readonly feed: Feed,
    private readonly sharedStore: SharedStore,
  ) {}

  /** Stores our known DNs, and gives their key. Undefined if Redis is unavailable. */
  async store(): Promise<string | undefined> {
    await this.adopting;
    const key = `handover:${randomBytes(9).toString('base64url')}`;
    const handover: Handover = { knownDns: this.feed.knownDns(), coveredReleases: this.coveredReleases };
    try {
      const bytes = await promisify(deflate)(JSON.stringify(handover), { level: constants.Z_BEST_SPEED });
      await this.sharedStore.put([{ key, value: addChecksum(key, bytes), ttl: TTL_MS }]);
      return key;
    } catch {
      return undefined;
    }
  }

  /** Call it if other replicas were running at start-up. They answer for the releases so far. */
  startBesidePeers({ from, leaseReleases }: Releases): void {
    this.seen = { epoch: from.epoch, count: leaseReleases, at: performance.now() };
  }

  /** Call it once this replica has resumed or reset, and so answers for every release so far. */
  startAlone(releases: Releases): void {
    this.startBesidePeers(releases);
    this.coveredReleases = releases.leaseReleases;
  }

  /** What all the replicas that have stopped knew. Undefined if one left no handover, or still holds its lease. */
  async loadAll(releases: Releases): Promise<KnownDns[] | undefined> {
    return releases.otherHolders > 0 ? undefined : (await this.loadSince(0, releases))?.knownDns;
  }

  /** Takes over from the replicas that have released the lease since the last call. */
  onReleases(releases: Releases): void {
    const before = this.seen;
    const count = releases.leaseReleases;
    this.seen = { epoch: releases.from.epoch, count, at: performance.now() };
    // A new epoch invalidates every value in Redis, and numbers the releases from the start.
    if (before.epoch !== this.seen.epoch) this.coveredReleases = 0;
    const floor = before.epoch === this.seen.epoch ? before.count : 0;
    if (count <= floor) return;
    this.adopting = this.adopting.then(async () => {
      const loaded = await this.loadSince(floor, releases);
      if (loaded) for (const knownDns of loaded.knownDns) this.feed.adopt(knownDns);
      else this.feed.onPeerStopped(before.at - MAX_LEASE_EXPIRY_MS);
      if (!loaded || loaded.coversEarlier || this.coveredReleases !== undefined) this.coveredReleases = count;
    });
  }

  /**
   * Loads the handovers of the releases after `floor`, newest first. One that covers earlier releases says where to
   * stop, which may also be before `floor`: its replica may have stopped before it could take over from them.
   */
  private async loadSince(
    floor: number,
    { leaseReleases, handovers }: Releases,
  ): Promise<{ knownDns: KnownDns[]; coversEarlier: boolean } | undefined> {
    const knownDns: KnownDns[] = [];
    let covered = this.coveredReleases;
    for (let release = leaseReleases; release > (covered ?? floor); release--) {
      const handover = await this.load(handovers.get(release));
      if (!handover) return undefined;
      knownDns.push(handover.knownDns);
      if (handover.coveredReleases !== undefined) covered = Math.max(covered ?? 0, handover.coveredReleases);
    }
    return { knownDns, coversEarlier: covered !== undefined };
  }

  private async load(key: string | undefined): Promise<Handover | undefined> {
    if (key === undefined) return undefined;
    try {
      const bytes = stripChecksum(key, (await this.sharedStore.get([key]))[0]);
      return bytes && (JSON.parse((await promisify(inflate)(bytes)).toString()) as Handover);
    } catch {
      return undefined;
    }
  }
}
