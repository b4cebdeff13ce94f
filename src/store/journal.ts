/**
 * The journal: a numbered list of recent invalidation messages in Redis, in one order that all replicas agree on. It
 * is a single hash, so that Redis evicts all of it or none, and a cluster keeps it on one node.
 *
 * The hash has these fields, which gateways of different releases share:
 * - `epoch`, and `server`, the run id of the Redis server on which the epoch began.
 * - One field for each message, named by its number, from `floor` + 1 to `last`. `bytes` is their total size.
 * - `lease:NAME`, which lists the lease's holders with their expiry times, and its counters `lease:NAME:left`
 *   (releases), `lease:NAME:requests` and `lease:NAME:confirmed`.
 * - `lease:NAME:checkpoint`, from which a feed can resume, and `lease:NAME:handovers`, which lists the last releases by
 *   number, each with the key of its holder's known DNs.
 */

import { randomBytes } from 'node:crypto';
import type { RedisConnection } from './redis-connection.js';

/** A position in the journal. Numbers can be compared only within one epoch. */
export interface JournalPosition {
  /** Changes whenever Redis may have lost part of the journal. */
  readonly epoch: string;
  readonly number: number;
}

/** Consecutive messages. The first has the number after `from`. */
export interface JournalPage {
  readonly from: JournalPosition;
  readonly messages: readonly string[];
}

/** How far a lease holder's feed has come. The changes up to there are in the journal. */
export interface LeaseProgress {
  /** Confirms this catch-up request, and those before it. */
  readonly confirm: JournalPosition | undefined;
  readonly checkpoint: string | undefined;
}

/**
 * What one exchange does with a feed lease, which any number of replicas can hold at once. `FeedLease` explains the
 * catch-up requests and their confirmations.
 */
export interface Lease extends LeaseProgress {
  readonly name: string;
  /** True takes or renews the lease for a few seconds. False releases it. */
  readonly hold: boolean;
  /** Makes a catch-up request, and wakes the other replicas. Requests are numbered from 1 in each epoch. */
  readonly request: boolean;
  /** If this exchange releases the lease: the key under which the holder has stored its known DNs. */
  readonly handover: string | undefined;
}

interface JournalExchange {
  /** What the replica has read up to. */
  readonly position: JournalPosition | undefined;
  /** Messages to append and publish. None may contain a line break. */
  readonly append: readonly string[];
  readonly lease?: Lease | undefined;
}

export interface ExchangeReply extends JournalPage {
  /** The number of the journal's last message, which may be beyond this page. */
  readonly last: number;
  /** Another replica holds the lease, and is of a release that confirms catch-up requests. */
  readonly leased: boolean;
  /** How many times in this epoch a replica has released the lease or let it expire. */
  readonly leaseReleases: number;
  /** The number of the last catch-up request. */
  readonly requests: number;
  /** The number of the last catch-up request that a lease holder has confirmed. */
  readonly confirmed: number;
  /** How many other replicas hold the lease, of any release. */
  readonly otherHolders: number;
  /** The last checkpoint that a holder sent. Empty if there is none. */
  readonly checkpoint: string;
  /** The `Lease.handover` of recent releases, by their number. */
  readonly handovers: ReadonlyMap<number, string>;
}

interface JournalListener {
  /** Called with the messages that a replica appended. They come through pub/sub, so pages can be lost. */
  page(page: JournalPage): void;
  disconnected(): void;
  reconnected(): void;
}

type ScriptReply = [epoch: string, from: number, last: number, messages: string[], lease: LeaseReply];
type LeaseReply = [
  leased: number,
  releases: number,
  requests: number,
  confirmed: number,
  otherHolders: number,
  checkpoint: string,
  handovers: string,
];

/** Marks a lease holder that confirms catch-up requests. Earlier releases use base64url names, which have no colon. */
const CONFIRMING_HOLDER_PREFIX = 'answers:';

/**
 * One atomic step: starts a new epoch if the journal is missing or damaged, appends and publishes messages, trims the
 * oldest, updates the lease, and returns the next page.
 */
const EXCHANGE_SCRIPT = `
local MAX_MESSAGES, MAX_BYTES, PAGE_SIZE, PAGE_BYTES, TTL_SECONDS, LEASE_SECONDS = 10000, 8e6, 1000, 1e6, 86400, 3
local key, channel, newEpoch, knownEpoch, known = KEYS[1], ARGV[1], ARGV[2], ARGV[3], tonumber(ARGV[4])
local lease, holder, hold = ARGV[5], ARGV[6], ARGV[7]
local request, confirmEpoch, confirm = ARGV[8], ARGV[9], tonumber(ARGV[10])
local newCheckpoint, handover, FIRST_MESSAGE, MAX_HANDOVER_BYTES = ARGV[11], ARGV[12], 13, 1000

-- Write first: a full Redis lets a script continue once it has written, and invalidations must get through.
redis.call('EXPIRE', key, TTL_SECONDS)

-- After a restart or a failover, this may be an older copy of the journal.
local info = redis.pcall('INFO', 'server')
local server = type(info) == 'string' and string.match(info, 'run_id:(%x+)') or nil
local state = redis.pcall('HMGET', key, 'epoch', 'server', 'floor', 'last', 'bytes')
local epoch, floor, last, bytes = state[1], tonumber(state[3]), tonumber(state[4]), tonumber(state[5])
local intact = epoch and floor and last and bytes and floor <= last and last - floor <= MAX_MESSAGES
local renewed = not intact or (server and state[2] ~= server) or (epoch == knownEpoch and last < known)
if renewed then
  redis.call('DEL', key)
  epoch, floor, last, bytes = newEpoch, 0, 0, 0
  redis.call('HSET', key, 'epoch', epoch, 'server', server or '')
  redis.call('EXPIRE', key, TTL_SECONDS)
end

local published = { epoch, string.format('%d', last) }
for i = FIRST_MESSAGE, #ARGV do
  last, bytes = last + 1, bytes + #ARGV[i]
  redis.call('HSET', key, last, ARGV[i])
  published[#published + 1] = ARGV[i]
end
while floor < last and (last - floor > MAX_MESSAGES or bytes > MAX_BYTES) do
  floor = floor + 1
  bytes = bytes - redis.call('HSTRLEN', key, floor)
  redis.call('HDEL', key, floor)
end
if renewed or #ARGV >= FIRST_MESSAGE then
  redis.call('HSET', key, 'floor', floor, 'last', last, 'bytes', bytes)
  redis.call('PUBLISH', channel, table.concat(published, '\\n'))
end

local leased, releases, requests, confirmed, others, checkpoint, handovers = 0, 0, 0, 0, 0, '', ''
if lease ~= '' then
  local now = tonumber(redis.call('TIME')[1])
  local holders = { hold == '1' and holder .. '=' .. (now + LEASE_SECONDS) or '' }
  releases = tonumber(redis.call('HGET', key, lease .. ':left')) or 0
  handovers = redis.call('HGET', key, lease .. ':handovers') or ''
  for other, expiry in string.gmatch(redis.call('HGET', key, lease) or '', '(%S+)=(%d+)') do
    if other ~= holder and tonumber(expiry) >= now then
      holders[#holders + 1], others = other .. '=' .. expiry, others + 1
      if string.find(other, '^${CONFIRMING_HOLDER_PREFIX}') then leased = 1 end
    elseif other ~= holder or hold ~= '1' then
      releases = releases + 1
      if other == holder and handover ~= '' then
        handovers = string.sub(handovers .. ' ' .. releases .. '=' .. handover, -MAX_HANDOVER_BYTES)
        redis.call('HSET', key, lease .. ':handovers', handovers)
      end
    end
  end
  redis.call('HSET', key, lease, table.concat(holders, ' '), lease .. ':left', releases)

  -- A checkpoint vouches for the messages before it, so it is of no use in a journal that has lost them.
  if newCheckpoint ~= '' and epoch == knownEpoch then redis.call('HSET', key, lease .. ':checkpoint', newCheckpoint) end
  if hold ~= '1' then checkpoint = redis.call('HGET', key, lease .. ':checkpoint') or '' end

  requests = tonumber(redis.call('HGET', key, lease .. ':requests')) or 0
  confirmed = tonumber(redis.call('HGET', key, lease .. ':confirmed')) or 0
  if confirmEpoch == epoch and confirm > confirmed then
    confirmed = confirm
    redis.call('HSET', key, lease .. ':confirmed', confirmed)
  end
  if request == '1' then
    requests = math.max(requests, confirmed) + 1
    redis.call('HSET', key, lease .. ':requests', requests)
    -- A page with an empty epoch is contiguous for no replica, so each one reads the journal at once.
    if leased == 1 then redis.call('PUBLISH', channel, '\\n0') end
  end
end

local from = epoch == knownEpoch and math.max(known, floor) or floor
local messages, size = {}, 0
for number = from + 1, math.min(last, from + PAGE_SIZE) do
  local message = redis.call('HGET', key, number) or ''
  messages[#messages + 1], size = message, size + #message
  if size > PAGE_BYTES then break end
end
return { epoch, from, last, messages, { leased, releases, requests, confirmed, others, checkpoint, handovers } }
`;

export type Journal = Pick<RedisJournal, 'head' | 'exchange' | 'listen'>;

export class RedisJournal {
  private readonly connection: RedisConnection;
  private readonly key: string;
  private readonly holder = CONFIRMING_HOLDER_PREFIX + randomBytes(9).toString('base64url');

  /** The key is also the name of the channel. */
  constructor(connection: RedisConnection, key: string) {
    this.connection = connection;
    this.key = key;
  }

  /** Where the journal ends; undefined if there is none. */
  async head(): Promise<JournalPosition | undefined> {
    const [epoch, last] = await this.connection.run('HMGET', (client) =>
      client.hmget(this.key, 'epoch', 'last'),
    );
    return epoch && last ? { epoch, number: Number(last) } : undefined;
  }

  /** Appends messages, and reads on from `position`, or from the oldest message if that position is gone. */
  async exchange({ position, append, lease }: JournalExchange): Promise<ExchangeReply> {
    const args = [
      ...[this.key, randomBytes(9).toString('base64url')],
      ...[position?.epoch ?? '', position?.number ?? 0],
      ...[lease ? `lease:${lease.name}` : '', this.holder, Number(lease?.hold)],
      ...[Number(lease?.request), lease?.confirm?.epoch ?? '', lease?.confirm?.number ?? 0],
      ...[lease?.checkpoint ?? '', lease?.handover ?? ''],
      ...append,
    ];
    const reply = await this.connection.run('EVAL', (client) =>
      client.eval(EXCHANGE_SCRIPT, 1, this.key, ...args),
    );
    const [epoch, number, last, messages, leaseReply] = reply as ScriptReply;
    const [leased, leaseReleases, requests, confirmed, otherHolders, checkpoint, handovers] = leaseReply;
    const pairs = [...handovers.matchAll(/ (\d+)=(\S+)/g)].map(
      ([, release, key = '']) => [Number(release), key] as const,
    );
    return {
      from: { epoch, number },
      messages,
      last,
      leased: leased === 1,
      leaseReleases,
      requests,
      confirmed,
      otherHolders,
      checkpoint,
      handovers: new Map(pairs),
    };
  }

  /** Subscribes to the journal until the returned function is called. */
  listen(listener: JournalListener): () => void {
    const message = (text: string): void => {
      const [epoch = '', number, ...messages] = text.split('\n');
      listener.page({ from: { epoch, number: Number(number) }, messages });
    };
    const disconnected = (): void => listener.disconnected();
    const reconnected = (): void => listener.reconnected();
    this.connection.on('message', message).on('disconnected', disconnected).on('reconnected', reconnected);
    return () =>
      this.connection
        .off('message', message)
        .off('disconnected', disconnected)
        .off('reconnected', reconnected);
  }
}
