/**
 * The change log in Redis. It has three keys, with one hash tag so that a cluster keeps them on one node:
 * - `state`, a hash: the epoch, the lease, and the counts by which a lost or truncated key is noticed.
 * - `records`, a stream whose ids are `LogPosition`s.
 * - `baseline`, a hash by entry id.
 */

import { randomBytes } from 'node:crypto';
import {
  type ChangeLogStore,
  idleLifetimeOf,
  type LogExchange,
  type LogLimits,
  type LogPosition,
  type LogReply,
  type LogStatus,
  RECORD_OVERHEAD_BYTES,
} from './change-log-store.js';
import type { RedisConnection } from './redis-connection.js';

const LEASE_MS = 3000;
const ENTRIES_PER_SCAN = 1000;

/** ARGV holds the request as JSON, then the records to append, then the ids and texts for the baseline. */
const EXCHANGE_SCRIPT = `
local stateKey, recordsKey, baselineKey, request = KEYS[1], KEYS[2], KEYS[3], cjson.decode(ARGV[1])
local ttl = redis.call('PTTL', stateKey)
if ttl == -2 and not request.isWanted then return false end
if request.isWanted or ttl <= 0 then ttl = request.lifetime end
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local function timeOf(id) return tonumber(string.match(id, '^%d+')) end

-- Write first: a full Redis lets a script continue once it has written, and the log trims itself.
redis.call('PEXPIRE', stateKey, ttl)

local state, fields = {}, redis.pcall('HGETALL', stateKey)
for i = 1, #fields, 2 do state[fields[i]] = fields[i + 1] end
for _, name in ipairs({ 'term', 'revision', 'number', 'length', 'bytes', 'entries', 'leaseEnd' }) do
  state[name] = tonumber(state[name])
  if not state[name] then state.epoch = nil end
end

-- After a restart or a failover, this may be an older copy of the log.
local info = redis.pcall('INFO', 'server')
local server = type(info) == 'string' and string.match(info, 'run_id:(%x+)') or ''
local isIntact = state.epoch and state.server == server
  and redis.pcall('XLEN', recordsKey) == state.length and redis.pcall('HLEN', baselineKey) == state.entries
  and not (state.epoch == request.knownEpoch and state.revision < request.knownRevision)
if not isIntact then
  redis.call('UNLINK', stateKey, recordsKey, baselineKey)
  local start = string.format('%d-0', now)
  state = { epoch = request.newEpoch, server = server, status = 'building', floor = start, last = start, leader = '',
    serverUrl = '', term = 0, revision = 0, number = 0, length = 0, bytes = 0, entries = 0, leaseEnd = 0 }
end

if state.leader == request.holder and request.leads then
  state.leaseEnd, state.serverUrl = now + ${LEASE_MS}, request.serverUrl
elseif state.leader == request.holder or state.leaseEnd < now then
  state.leader, state.leaseEnd = '', 0
  if request.leads then
    state.leader, state.leaseEnd, state.serverUrl = request.holder, now + ${LEASE_MS}, request.serverUrl
    state.term = state.term + 1
  end
  if state.status == 'current' then state.status = 'behind' end
end
local isLeader = state.leader == request.holder

local write = request.write
local isWritten = write and isLeader and write.epoch == state.epoch and write.revision == state.revision
if isWritten then
  if write.clearsBaseline then redis.call('UNLINK', baselineKey) end
  local time = math.max(now, timeOf(state.last))
  for i = 2, write.count + 1 do
    state.number, state.length = state.number + 1, state.length + 1
    state.last, state.bytes = string.format('%d-%d', time, state.number), state.bytes + #ARGV[i] + ${RECORD_OVERHEAD_BYTES}
    redis.call('XADD', recordsKey, state.last, 'r', ARGV[i])
  end
  for i = write.count + 2, #ARGV, 2 do
    if ARGV[i + 1] == '' then redis.call('HDEL', baselineKey, ARGV[i])
    else redis.call('HSET', baselineKey, ARGV[i], ARGV[i + 1]) end
  end
  state.entries, state.revision, state.status = redis.call('HLEN', baselineKey), state.revision + 1, write.status
  if state.status ~= 'building' then redis.call('PUBLISH', request.channel, request.name) end
end

-- Each round looks at twice as many of the oldest records. What is left after the last is trimmed by the next call.
for round = 0, 10 do
  local oldest, before = redis.call('XRANGE', recordsKey, '-', '+', 'COUNT', 2 ^ round), state.length
  for _, record in ipairs(oldest) do
    if state.bytes <= request.maxSize and timeOf(record[1]) >= now - request.retention then break end
    state.floor, state.length = record[1], state.length - 1
    state.bytes = state.bytes - #record[2][2] - ${RECORD_OVERHEAD_BYTES}
  end
  if state.length < before then redis.call('XTRIM', recordsKey, 'MAXLEN', state.length) end
  if before - state.length < 2 ^ round then break end
end

fields = {}
for name, value in pairs(state) do fields[#fields + 1] = name; fields[#fields + 1] = value end
redis.call('HSET', stateKey, unpack(fields))
for _, key in ipairs(KEYS) do redis.call('PEXPIRE', key, ttl) end

local records, isKnown = {}, request.after == state.floor
if request.after then
  for _, record in ipairs(redis.call('XRANGE', recordsKey, request.after, '+', 'COUNT', request.count + 1)) do
    if record[1] == request.after then isKnown = true
    elseif not isKnown or #records == request.count then break
    else records[#records + 1] = { record[1], record[2][2] } end
  end
end
return { state.epoch, state.term, state.revision, state.status, state.last, state.serverUrl, now,
  isLeader and 1 or 0, isWritten and 1 or 0, isKnown and 1 or 0, records }
`;

type ScriptReply = [
  epoch: string,
  term: number,
  revision: number,
  status: LogStatus,
  last: string,
  serverUrl: string,
  now: number,
  isLeader: number,
  isWritten: number,
  isKnown: number,
  records: [id: string, text: string][],
];

interface RedisChangeLogOptions extends LogLimits {
  /** The start of every key. */
  readonly prefix: string;
  /** Where writes are announced. The connection subscribes to it. */
  readonly channel: string;
  /** Equal for the replicas that share the log. */
  readonly name: string;
}

export class RedisChangeLog implements ChangeLogStore {
  readonly isShared = true;
  private readonly holder = randomBytes(9).toString('base64url');
  private readonly keys: { state: string; records: string; baseline: string };
  /** The latest state that this replica has seen. If Redis has an earlier one, it has been rolled back. */
  private known: LogReply | undefined;

  constructor(
    private readonly connection: RedisConnection,
    private readonly options: RedisChangeLogOptions,
  ) {
    const start = `${options.prefix}changes:{${options.name}}:`;
    this.keys = { state: `${start}state`, records: `${start}records`, baseline: `${start}baseline` };
  }

  async exchange({ write, read, ...flags }: LogExchange): Promise<LogReply | undefined> {
    const { connection, keys, options, holder, known } = this;
    // Most gateways have no log, and need not send the script to learn that.
    if (!known && !flags.isWanted && !(await connection.run('EXISTS', (client) => client.exists(keys.state))))
      return undefined;
    const request = JSON.stringify({
      ...flags,
      ...options,
      holder,
      lifetime: idleLifetimeOf(options),
      newEpoch: randomBytes(16).toString('base64url'),
      knownEpoch: known?.epoch,
      knownRevision: known?.revision,
      write: write && { ...write, count: write.records.length, records: undefined, baseline: undefined },
      after: read && `${read.after.time}-${read.after.number}`,
      count: read?.count,
    });
    const args = [keys.state, keys.records, keys.baseline, request];
    const texts = write ? [...write.records, ...write.baseline.flat()] : [];
    const reply = await connection.run('EVAL', (client) =>
      client.call('EVAL', [EXCHANGE_SCRIPT, 3, ...args, ...texts]),
    );
    const parsed = reply === null ? undefined : parseReply(reply as ScriptReply);
    this.known = parsed && { ...parsed, records: undefined };
    return parsed;
  }

  async readBaseline(onEntry: (id: string, text: string) => void, signal: AbortSignal): Promise<void> {
    let cursor = '0';
    do {
      signal.throwIfAborted();
      const [next, fields] = await this.connection.run('HSCAN', (client) =>
        client.hscan(this.keys.baseline, cursor, 'COUNT', ENTRIES_PER_SCAN),
      );
      for (let at = 0; at < fields.length; at += 2) onEntry(fields[at] as string, fields[at + 1] as string);
      cursor = next;
    } while (cursor !== '0');
  }

  async readLastRecords(count: number): Promise<string[]> {
    const records = await this.connection.run('XREVRANGE', (client) =>
      client.xrevrange(this.keys.records, '+', '-', 'COUNT', count),
    );
    return records.map(([, fields]) => fields[1] as string);
  }

  listen(listener: () => void): () => void {
    const onWrite = (name: string): void => {
      if (name === this.options.name) listener();
    };
    this.connection.on('changeLogWritten', onWrite);
    return () => this.connection.off('changeLogWritten', onWrite);
  }
}

function parseReply(reply: ScriptReply): LogReply {
  const [epoch, term, revision, status, last, serverUrl, now, isLeader, isWritten, isKnown, records] = reply;
  return {
    epoch,
    term,
    revision,
    status,
    last: positionOf(last),
    serverUrl,
    now,
    isLeader: isLeader === 1,
    isWritten: isWritten === 1,
    records: isKnown === 1 ? records.map(([id, text]) => ({ position: positionOf(id), text })) : undefined,
  };
}

function positionOf(id: string): LogPosition {
  const [time, number] = id.split('-');
  return { time: Number(time), number: Number(number) };
}
