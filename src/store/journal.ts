/**
 * A numbered list of recent notices, in the one order that all replicas agree on.
 * It is a single hash, so that Redis evicts all of it or none, and a cluster keeps it on one node.
 */

import { randomBytes } from 'node:crypto';
import type { RedisConnection } from './redis-connection.js';

/** A place in the journal. Numbers can be compared only within an epoch. */
export interface JournalPosition {
  /** Changes whenever Redis may have lost part of the journal. */
  readonly epoch: string;
  readonly number: number;
}

/** Consecutive notices. The first has the number after `from`. */
export interface JournalPage {
  readonly from: JournalPosition;
  readonly notices: readonly string[];
}

/** A name that any number of replicas can hold. `FeedLease` explains the requests and confirmations. */
export interface Lease {
  readonly name: string;
  /** Holds it for the next few seconds, or lets it go. */
  readonly hold: boolean;
  /** Makes a catch-up request, and wakes the other replicas. Requests are numbered from 1 in each epoch. */
  readonly request: boolean;
  /** Confirms this request, and those before it. */
  readonly confirm: JournalPosition | undefined;
}

interface JournalExchange {
  /** What the replica has read up to. */
  readonly position: JournalPosition | undefined;
  /** Notices to add and publish. None holds a line break. */
  readonly append: readonly string[];
  readonly lease?: Lease | undefined;
}

export interface Exchanged extends JournalPage {
  /** The number of the journal's last notice, which may be beyond this page. */
  readonly last: number;
  /** Another replica holds the lease, and is of a version that answers catch-up requests. */
  readonly leased: boolean;
  /** How often in this epoch a replica has let the lease go, or lapse. */
  readonly departures: number;
  /** The number of the last catch-up request. */
  readonly requests: number;
  /** The number of the last one that a holder has confirmed. */
  readonly confirmed: number;
}

interface JournalListener {
  /** What some replica appended. Pages can be lost on the way. */
  page(page: JournalPage): void;
  lost(): void;
  found(): void;
}

type Reply = [string, number, number, number, number, number, number, string[]];

/** Begins the name of a holder that answers catch-up requests. Earlier versions use base64url, which has no colon. */
const ANSWERS_REQUESTS = 'answers:';

const EXCHANGE = `
local MAX_NOTICES, MAX_BYTES, PAGE, PAGE_BYTES, TTL, LEASE = 10000, 8e6, 1000, 1e6, 86400, 3
local key, channel, newEpoch, knownEpoch, known = KEYS[1], ARGV[1], ARGV[2], ARGV[3], tonumber(ARGV[4])
local lease, holder, hold = ARGV[5], ARGV[6], ARGV[7]
local request, confirmEpoch, confirm, FIRST_NOTICE = ARGV[8], ARGV[9], tonumber(ARGV[10]), 11

-- A full Redis lets a script go on once it has written, and a full Redis must still take invalidations.
redis.call('EXPIRE', key, TTL)

-- After a restart or a failover, this may be an older copy of the journal.
local info = redis.pcall('INFO', 'server')
local server = type(info) == 'string' and string.match(info, 'run_id:(%x+)') or nil
local state = redis.pcall('HMGET', key, 'epoch', 'server', 'floor', 'last', 'bytes')
local epoch, floor, last, bytes = state[1], tonumber(state[3]), tonumber(state[4]), tonumber(state[5])
local sound = epoch and floor and last and bytes and floor <= last and last - floor <= MAX_NOTICES
local renewed = not sound or (server and state[2] ~= server) or (epoch == knownEpoch and last < known)
if renewed then
  redis.call('DEL', key)
  epoch, floor, last, bytes = newEpoch, 0, 0, 0
  redis.call('HSET', key, 'epoch', epoch, 'server', server or '')
  redis.call('EXPIRE', key, TTL)
end

local message = { epoch, string.format('%d', last) }
for i = FIRST_NOTICE, #ARGV do
  last, bytes = last + 1, bytes + #ARGV[i]
  redis.call('HSET', key, last, ARGV[i])
  message[#message + 1] = ARGV[i]
end
while floor < last and (last - floor > MAX_NOTICES or bytes > MAX_BYTES) do
  floor = floor + 1
  bytes = bytes - redis.call('HSTRLEN', key, floor)
  redis.call('HDEL', key, floor)
end
if renewed or #ARGV >= FIRST_NOTICE then
  redis.call('HSET', key, 'floor', floor, 'last', last, 'bytes', bytes)
  redis.call('PUBLISH', channel, table.concat(message, '\\n'))
end

local leased, departures, requests, confirmed = 0, 0, 0, 0
if lease ~= '' then
  local now = tonumber(redis.call('TIME')[1])
  local holders = { hold == '1' and holder .. '=' .. (now + LEASE) or '' }
  departures = tonumber(redis.call('HGET', key, lease .. ':left')) or 0
  for other, expiry in string.gmatch(redis.call('HGET', key, lease) or '', '(%S+)=(%d+)') do
    if other ~= holder and tonumber(expiry) >= now then
      holders[#holders + 1] = other .. '=' .. expiry
      if string.find(other, '^${ANSWERS_REQUESTS}') then leased = 1 end
    elseif other ~= holder or hold ~= '1' then
      departures = departures + 1
    end
  end
  redis.call('HSET', key, lease, table.concat(holders, ' '), lease .. ':left', departures)

  requests = tonumber(redis.call('HGET', key, lease .. ':requests')) or 0
  confirmed = tonumber(redis.call('HGET', key, lease .. ':confirmed')) or 0
  if confirmEpoch == epoch and confirm > confirmed then
    confirmed = confirm
    redis.call('HSET', key, lease .. ':confirmed', confirmed)
  end
  if request == '1' then
    requests = math.max(requests, confirmed) + 1
    redis.call('HSET', key, lease .. ':requests', requests)
    -- A page of no epoch follows nobody's position, so each replica reads the journal at once.
    if leased == 1 then redis.call('PUBLISH', channel, '\\n0') end
  end
end

local from = epoch == knownEpoch and math.max(known, floor) or floor
local notices, size = {}, 0
for number = from + 1, math.min(last, from + PAGE) do
  local notice = redis.call('HGET', key, number) or ''
  notices[#notices + 1], size = notice, size + #notice
  if size > PAGE_BYTES then break end
end
return { epoch, from, last, leased, departures, requests, confirmed, notices }
`;

export class Journal {
  private readonly connection: RedisConnection;
  private readonly key: string;
  private readonly holder = ANSWERS_REQUESTS + randomBytes(9).toString('base64url');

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

  /** Appends, and reads on from `position`, or from the oldest notice if that place is gone. */
  async exchange({ position, append, lease }: JournalExchange): Promise<Exchanged> {
    const args = [
      ...[this.key, randomBytes(9).toString('base64url')],
      ...[position?.epoch ?? '', position?.number ?? 0],
      ...[lease ? `lease:${lease.name}` : '', this.holder, Number(lease?.hold)],
      ...[Number(lease?.request), lease?.confirm?.epoch ?? '', lease?.confirm?.number ?? 0],
      ...append,
    ];
    const reply = await this.connection.run('EVAL', (client) => client.eval(EXCHANGE, 1, this.key, ...args));
    const [epoch, number, last, leased, departures, requests, confirmed, notices] = reply as Reply;
    return { from: { epoch, number }, notices, last, leased: leased === 1, departures, requests, confirmed };
  }

  /** Until the returned function is called. */
  listen(listener: JournalListener): () => void {
    const message = (text: string): void => {
      const [epoch = '', number, ...notices] = text.split('\n');
      listener.page({ from: { epoch, number: Number(number) }, notices });
    };
    const lost = (): void => listener.lost();
    const found = (): void => listener.found();
    this.connection.on('message', message).on('lost', lost).on('found', found);
    return () => this.connection.off('message', message).off('lost', lost).off('found', found);
  }
}
