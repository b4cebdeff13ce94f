/**
 * A scripted LDAP server, for what no server that we can run will do: the habits of Microsoft's
 * (MS-ADTS 3.1.1.3), and outright faults. It encodes with ldapts, apart from the code under test.
 */
import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { BerReader, BerWriter, FilterParser } from 'ldapts';

const PAGED_RESULTS = '1.2.840.113556.1.4.319';
const SYNC_DONE = '1.3.6.1.4.1.4203.1.9.1.3';
const MAX_PAGE_SIZE = 1000;
const MAX_VAL_RANGE = 1500;

export interface FakeEntry {
  dn: string;
  attributes?: Record<string, (string | Buffer)[]>;
}

export interface FakeSearch {
  base: string;
  scope: number;
  sizeLimit: number;
  filter: string;
  attributes: string[];
  page?: { size: number; cookie: string };
  /** The OID of the first control, unless that is for paging. */
  control?: string;
}

export interface FakeAnswer {
  entries?: FakeEntry[];
  references?: string[];
  code?: number;
  diagnostic?: string;
  referrals?: string[];
  cookie?: string;
  /** Sent in a Sync Done control (RFC 4533). */
  syncCookie?: string;
}

export interface FakeLdap {
  readonly url: string;
  readonly searches: FakeSearch[];
  /** Answers a search in place of the usual behaviour, unless it returns nothing. */
  script: (search: FakeSearch, socket: Socket) => FakeAnswer | 'silence' | undefined;
  bindAnswer: FakeAnswer;
  modifyAnswer: FakeAnswer;
  close(): Promise<void>;
}

export const FAKE_BASE = 'DC=wren,DC=test';

/** Filters are not evaluated: a subtree search finds every entry. */
export async function startFakeLdap(entries: FakeEntry[] = []): Promise<FakeLdap> {
  const sockets = new Set<Socket>();
  const server = createServer({ noDelay: true }, (socket) => {
    sockets.add(socket);
    let held = Buffer.alloc(0);
    socket.on('error', () => socket.destroy());
    socket.on('data', (chunk) => {
      held = Buffer.concat([held, chunk]);
      for (;;) {
        const reader = new BerReader(held);
        if (reader.readSequence() === null || reader.remain < reader.length) return;
        const end = reader.offset + reader.length;
        serve(new BerReader(held.subarray(reader.offset, end)), socket);
        held = held.subarray(end);
      }
    });
  });

  function serve(reader: BerReader, socket: Socket): void {
    const id = reader.readInt()!;
    const tag = reader.peek();
    if (tag === 0x60) socket.write(resultMessage(id, 0x61, fake.bindAnswer));
    if (tag === 0x66) socket.write(resultMessage(id, 0x67, fake.modifyAnswer));
    if (tag === 0x77) socket.write(resultMessage(id, 0x78, { code: 2 }));
    if (tag !== 0x63) return;
    const search = readSearch(reader);
    fake.searches.push(search);
    const answer = fake.script(search, socket) ?? answerAsMicrosoft(search, entries);
    if (answer === 'silence') return;
    socket.write(
      Buffer.concat([
        ...(answer.entries ?? []).map((entry) => entryMessage(id, entry)),
        ...(answer.references ?? []).map((url) => message(id, 0x73, (writer) => writer.writeString(url))),
        resultMessage(id, 0x65, answer),
      ]),
    );
  }

  await once(server.listen(0, '127.0.0.1'), 'listening');
  const fake: FakeLdap = {
    url: `ldap://127.0.0.1:${(server.address() as AddressInfo).port}`,
    searches: [],
    script: () => undefined,
    bindAnswer: {},
    modifyAnswer: {},
    async close() {
      for (const socket of sockets) socket.destroy();
      await once(server.close(), 'close');
    },
  };
  return fake;
}

function answerAsMicrosoft(search: FakeSearch, entries: FakeEntry[]): FakeAnswer {
  if (search.base === '') {
    const attributes = {
      defaultNamingContext: [FAKE_BASE],
      supportedCapabilities: ['1.2.840.113556.1.4.800'],
      supportedControl: [PAGED_RESULTS],
    };
    return { entries: [{ dn: '', attributes }] };
  }
  if (search.scope === 0) {
    const entry = [{ dn: FAKE_BASE }, ...entries].find(({ dn }) => dn === search.base);
    return entry ? { entries: [ranged(entry, search.attributes)] } : { code: 32 };
  }
  const start = Number(search.page?.cookie ?? 0);
  const end = start + Math.min(search.page?.size ?? (search.sizeLimit || Infinity), MAX_PAGE_SIZE);
  const found = entries.slice(start, end).map((entry) => ranged(entry, search.attributes));
  if (!search.page) return { entries: found, code: end < entries.length ? 4 : 0 };
  return { entries: found, cookie: search.page.size > 0 && end < entries.length ? String(end) : '' };
}

function ranged({ dn, attributes = {} }: FakeEntry, requested: string[]): FakeEntry {
  const sent: FakeEntry['attributes'] = {};
  for (const description of requested) {
    const [name = '', from] = description.split(/;range=|-\*$/);
    const values = attributes[name];
    if (!values) continue;
    const start = Number(from ?? 0);
    const end = start + MAX_VAL_RANGE;
    if (from === undefined) sent[name] = end < values.length ? [] : values;
    if (from !== undefined || end < values.length) {
      sent[`${name};range=${start}-${end < values.length ? end - 1 : '*'}`] = values.slice(start, end);
    }
  }
  return { dn, attributes: sent };
}

function readSearch(reader: BerReader): FakeSearch {
  reader.readSequence();
  const base = reader.readString()!;
  const scope = reader.readEnumeration()!;
  reader.readEnumeration();
  const sizeLimit = reader.readInt()!;
  reader.readInt();
  reader.readBoolean();
  const filter = readFilter(reader);
  reader.readSequence();
  const attributes = [];
  for (const end = reader.offset + reader.length; reader.offset < end;) attributes.push(reader.readString()!);
  if (reader.remain === 0) return { base, scope, sizeLimit, filter, attributes };

  reader.readSequence();
  reader.readSequence();
  const control = reader.readString()!;
  if (control !== PAGED_RESULTS) return { base, scope, sizeLimit, filter, attributes, control };
  const value = new BerReader(reader.readString(0x04, true)!);
  value.readSequence();
  const page = { size: value.readInt()!, cookie: value.readString()! };
  return { base, scope, sizeLimit, filter, attributes, page };
}

const FILTER_OPERATORS: Record<number, string> = { 0xa0: '&', 0xa1: '|', 0xa2: '!' };

/** ldapts reads the name in a presence filter from the wrong offset, so it is given only the other terms. */
function readFilter(reader: BerReader): string {
  const tag = reader.peek()!;
  if (tag === 0x87) return `(${reader.readString(tag)}=*)`;
  if (!(tag in FILTER_OPERATORS)) return FilterParser.parse(reader).toString();
  reader.readSequence();
  let parts = '';
  for (const end = reader.offset + reader.length; reader.offset < end;) parts += readFilter(reader);
  return `(${FILTER_OPERATORS[tag]}${parts})`;
}

export function entryMessage(id: number, { dn, attributes = {} }: FakeEntry): Buffer {
  return message(id, 0x64, (writer) => {
    writer.writeString(dn);
    writer.startSequence();
    for (const [name, values] of Object.entries(attributes)) {
      writer.startSequence();
      writer.writeString(name);
      writer.startSequence(0x31);
      for (const value of values) writer.writeBuffer(Buffer.from(value), 0x04);
      writer.endSequence();
      writer.endSequence();
    }
    writer.endSequence();
  });
}

export function resultMessage(id: number, tag: number, answer: FakeAnswer): Buffer {
  const writeResult = (writer: BerWriter): void => {
    writer.writeEnumeration(answer.code ?? 0);
    writer.writeStringArray(['', answer.diagnostic ?? '']);
    if (!answer.referrals) return;
    writer.startSequence(0xa3);
    writer.writeStringArray(answer.referrals);
    writer.endSequence();
  };
  return message(id, tag, writeResult, answer);
}

function message(
  id: number,
  tag: number,
  writeBody: (writer: BerWriter) => void,
  { cookie, syncCookie }: FakeAnswer = {},
): Buffer {
  const writer = new BerWriter();
  writer.startSequence();
  writer.writeInt(id);
  writer.startSequence(tag);
  writeBody(writer);
  writer.endSequence();
  if (cookie !== undefined || syncCookie !== undefined) {
    writer.startSequence(0xa0);
    writer.startSequence();
    writer.writeString(cookie === undefined ? SYNC_DONE : PAGED_RESULTS);
    writer.startSequence(0x04);
    writer.startSequence();
    if (cookie !== undefined) writer.writeInt(0);
    writer.writeString(cookie ?? syncCookie!);
    for (let open = 4; open > 0; open--) writer.endSequence();
  }
  writer.endSequence();
  return writer.buffer;
}
