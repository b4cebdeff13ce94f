/**
 * What ldapts gets wrong or lacks, and so why the gateway has its own version: see docs/internals/ldap-client.md.
 * Each test asserts the fault. When one fails after an upgrade, ldapts is fixed: use it there, and delete the test.
 */
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import * as ldapts from 'ldapts';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { RESULT } from '../../src/ldap-client/result-codes.js';
import { WHO_AM_I } from '../../src/ldap-client/who-am-i.js';
import { entryMessage, FAKE_BASE, resultMessage, startFakeLdap } from '../servers/fake-ldap.js';
import { type Slapd, startSlapd } from '../servers/slapd.js';

const { BerReader, BerWriter, FilterParser } = ldapts;
const hex = (text: string) => Buffer.from(text.replaceAll(' ', ''), 'hex');
/** Not UTF-8, so no string can stand for it. */
const BYTES = hex('ff fe');

const TIMEOUT_MS = 600_000;

function useFakeTimeouts(): void {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
}

/** An ldapts client, and the plain sockets that it has opened. */
function clientOf(url: string, options: Partial<ldapts.ClientOptions> = {}) {
  const sockets: Socket[] = [];
  const createConnection = (port: number, host: string) => {
    const socket = connect(port, host);
    vi.spyOn(socket, 'write');
    sockets.push(socket);
    return socket;
  };
  onTestFinished(() => sockets.forEach((socket) => socket.destroy()));
  return { client: new ldapts.Client({ url, createConnection, ...options }), sockets };
}

/** The bytes of the last request that went to a socket in the clear. */
const lastRequest = (socket: Socket) => vi.mocked(socket.write).mock.lastCall![0] as Buffer;

function messageIdOf(message: Buffer): number {
  const reader = new BerReader(message);
  reader.readSequence();
  return reader.readInt()!;
}

describe('the client', () => {
  async function withFakeServer(options?: Partial<ldapts.ClientOptions>) {
    const server = await startFakeLdap();
    onTestFinished(() => server.close());
    const { client, sockets } = clientOf(server.url, options);
    await client.bind('cn=reader', 'password');
    return { server, client, socket: sockets[0]! };
  }

  /** A client of a server that answers each request with the bytes that `respond` gives for its message ID. */
  async function withResponder(respond: (id: number) => Buffer) {
    const server = createServer((peer) =>
      peer
        .on('error', () => undefined)
        .on('data', (request: Buffer) => peer.write(respond(messageIdOf(request)))),
    );
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    return clientOf(`ldap://127.0.0.1:${(server.address() as AddressInfo).port}`).client;
  }

  test('holds back every entry until the search ends, so it cannot stream', async () => {
    const respond = vi
      .fn((id: number) => resultMessage(id, 0x61, {}))
      .mockImplementationOnce((id) => entryMessage(id, { dn: FAKE_BASE }));
    const client = await withResponder(respond);
    const onPage = vi.fn();
    client
      .searchPaginated(FAKE_BASE)
      .next()
      .then(onPage, () => undefined);
    await vi.waitFor(() => expect(respond).toHaveBeenCalled(), { timeout: TIMEOUT_MS });
    // The response to this follows the entry on the wire, so by then the client has read the entry.
    await client.bind('cn=reader', 'password');
    expect(onPage).not.toHaveBeenCalled();
  });

  test('has no method that abandons an operation, and ignores an abort signal', async () => {
    const { client } = await withFakeServer();
    const methods = Object.getOwnPropertyNames(ldapts.Client.prototype);
    expect(methods.filter((name) => /abandon|cancel/i.test(name))).toEqual([]);
    const { searchEntries } = await client.search(FAKE_BASE, { scope: 'base', signal: AbortSignal.abort() });
    expect(searchEntries).toHaveLength(1);
  });

  test('stops paging at an empty page, although the cookie says that more follows', async () => {
    let pagesSent = 0;
    const client = await withResponder((id) =>
      resultMessage(id, 0x65, { cookie: pagesSent++ === 0 ? 'more' : '' }),
    );
    await client.search(FAKE_BASE, { paged: true });
    expect(pagesSent).toBe(1);
  });

  test('never sends derefAliases', async () => {
    const { client, socket } = await withFakeServer();
    await client.search(FAKE_BASE, { derefAliases: 'always' });
    const reader = new BerReader(lastRequest(socket));
    reader.readSequence();
    reader.readInt(); // messageID
    reader.readSequence();
    reader.readString(); // baseObject
    reader.readEnumeration(); // scope
    const neverDerefAliases = 0;
    expect(reader.readEnumeration()).toBe(neverDerefAliases);
  });

  test('fails every other operation when one times out', async () => {
    const { server, client } = await withFakeServer({ timeout: TIMEOUT_MS });
    server.script = () => 'silence';
    useFakeTimeouts();
    const first = client.search(FAKE_BASE).catch(String);
    await vi.advanceTimersByTimeAsync(TIMEOUT_MS * 0.75);
    const second = client.search(FAKE_BASE).catch(String);
    await vi.advanceTimersByTimeAsync(TIMEOUT_MS * 0.75);
    expect(await first).toMatch(/timed out/);
    expect(await second).toMatch(/Connection closed/);
  });
});

describe('after a lost connection, the client', () => {
  const folder = mkdtempSync(join(tmpdir(), 'dirgraph-ldapts-'));
  const [certificate, key] = [join(folder, 'cert.pem'), join(folder, 'key.pem')];
  let slapd: Slapd;

  beforeAll(async () => {
    const request =
      'req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=test -addext subjectAltName=IP:127.0.0.1';
    execFileSync('openssl', [...request.split(' '), '-keyout', key, '-out', certificate], {
      stdio: 'ignore',
    });
    slapd = await startSlapd({
      globalConfig: `TLSCertificateFile ${certificate}\nTLSCertificateKeyFile ${key}`,
    });
  });
  afterAll(async () => {
    await slapd.close();
    rmSync(folder, { recursive: true });
  });

  test.each([
    { when: 'by default', startTls: false, autoRebind: undefined },
    { when: 'after StartTLS, even with autoRebind', startTls: true, autoRebind: true },
  ])('reconnects anonymously and in the clear $when', async ({ startTls, autoRebind }) => {
    const { client, sockets } = clientOf(slapd.url, { autoRebind, timeout: TIMEOUT_MS });
    const { bindDn, bindPassword } = slapd.ldapSettings;
    if (startTls) await client.startTLS({ host: '127.0.0.1', ca: readFileSync(certificate) });
    await client.bind(bindDn, bindPassword);
    expect((await client.exop(WHO_AM_I)).value).toMatch(/^dn:./);

    await once(sockets[0]!.destroy(), 'close');
    if (startTls) {
      // The client does not notice that a TLS socket has closed until an operation on it times out.
      useFakeTimeouts();
      const failure = client.exop(WHO_AM_I).catch(String);
      await vi.advanceTimersByTimeAsync(TIMEOUT_MS);
      expect(await failure).toMatch(/timed out/);
    }
    expect((await client.exop(WHO_AM_I)).value ?? '').toBe('');
    expect(lastRequest(sockets[1]!).includes(WHO_AM_I)).toBe(true);
  });
});

describe('encoding', () => {
  test('a message of over 64 KB loses its last byte if it exactly fills the buffer', () => {
    const lastBytes = Array.from({ length: 102 }, (_, extra) => {
      const values = [...Array<string>(5139).fill('x'.repeat(100)), `${'y'.repeat(extra)}z`];
      const attributes = [new ldapts.Attribute({ type: 'cn', values })];
      return String.fromCharCode(new ldapts.AddRequest({ messageId: 1, dn: '', attributes }).write().at(-1)!);
    });
    expect(lastBytes[0]).toBe('z');
    expect(lastBytes.some((last) => last !== 'z')).toBe(true);
  });

  test('a control that is not critical says so, although RFC 4511, section 5.1 forbids writing a default', () => {
    const writer = new BerWriter();
    new ldapts.Control('1').write(writer);
    expect(writer.buffer).toEqual(hex('30 06  04 01 31  01 01 00'));
  });

  test('there is no control for content sync, matched values, proxied authorization, assertions or post-read', () => {
    expect(
      Object.keys(ldapts)
        .filter((name) => /.Control$/.test(name))
        .sort(),
    ).toEqual([
      'EntryChangeNotificationControl',
      'PagedResultsControl',
      'PersistentSearchControl',
      'ServerSideSortingRequestControl',
    ]);
  });

  test('there is no password modify request or password policy control', () => {
    expect(Object.keys(ldapts).filter((name) => /password/i.test(name))).toEqual([]);
  });

  test('a Compare cannot hold bytes', () => {
    const request = new ldapts.CompareRequest({ messageId: 1, dn: '', attribute: 'cn', value: BYTES });
    expect(() => request.write()).toThrow(/must be a string/);
  });

  test.each([
    { term: 'an approximate', filter: new ldapts.ApproximateFilter({ attribute: 'cn', value: BYTES }) },
    {
      term: 'a greater-or-equal',
      filter: new ldapts.GreaterThanEqualsFilter({ attribute: 'cn', value: BYTES }),
    },
    { term: 'a less-or-equal', filter: new ldapts.LessThanEqualsFilter({ attribute: 'cn', value: BYTES }) },
    { term: 'a substring', filter: new ldapts.SubstringFilter({ attribute: 'cn', initial: BYTES }) },
    { term: 'an extensible', filter: new ldapts.ExtensibleFilter({ matchType: 'cn', value: BYTES }) },
  ])('$term filter cannot hold bytes', ({ filter }) => {
    expect(() => filter.write(new BerWriter())).toThrow(/must be a string/);
  });

  test('a Modify cannot increment', () => {
    const modification = new ldapts.Attribute({ type: 'uidNumber', values: ['1'] });
    const change = new ldapts.Change({ operation: 'increment', modification });
    expect(() => change.write(new BerWriter())).toThrow(/Unknown change operation/);
  });

  test('a move to the root is sent as a rename in place', () => {
    const rename = { messageId: 1, dn: 'o=a,o=b', newRdn: 'o=a' };
    expect(new ldapts.ModifyDNRequest({ ...rename, newSuperior: '' }).write()).toEqual(
      new ldapts.ModifyDNRequest(rename).write(),
    );
  });
});

describe('decoding', () => {
  /** The messages and errors that ldapts's parser makes of a stream. */
  function parse(stream: Buffer) {
    const parsed = [];
    const parser = new ldapts.MessageParser();
    parser.on('message', (message) => parsed.push(message)).on('error', (error) => parsed.push(error));
    parser.read(stream, new Map());
    return parsed;
  }

  const valuesOf = (attribute: string, value: string | Buffer) =>
    parse(entryMessage(1, { dn: '', attributes: { [attribute]: [value] } }))[0].attributes[0].values;

  test('an intermediate response, which content sync needs, is an error', () => {
    expect(parse(hex('30 05  02 01 01  79 00')).map(String)).toEqual([
      expect.stringContaining('Protocol Operation not supported: 0x79'),
    ]);
  });

  test('the URLs of a referral result are dropped', () => {
    const [result] = parse(
      resultMessage(1, 0x65, { code: RESULT.referral, referrals: ['ldap://far.invalid'] }),
    );
    expect(result.status).toBe(RESULT.referral);
    expect(JSON.stringify(result)).not.toContain('far.invalid');
  });

  test("a response control is dropped unless it has the request control's OID, as Sync Done does not", () => {
    expect(parse(resultMessage(1, 0x65, { syncCookie: 'next' }))).toMatchObject([{ controls: [] }]);
  });

  test('a binary value becomes text if its bytes happen to be UTF-8', () => {
    expect(valuesOf('objectGUID', Buffer.from('0123456789abcdef'))).toEqual(['0123456789abcdef']);
  });

  test('text loses a leading byte-order mark', () => {
    expect(valuesOf('cn', '\uFEFFa')).toEqual(['a']);
  });

  test.each([
    { stream: 'a message of a gigabyte', bytes: hex('30 84 40000000') },
    { stream: 'an HTTP response', bytes: Buffer.from('HTTP/1.1 400 Bad Request\r\n\r\n') },
  ])('$stream is waited for, instead of refused', ({ bytes }) => {
    expect(parse(bytes)).toEqual([]);
  });

  test('a paging cookie that is cut short reads as the end of the search', () => {
    const control = new ldapts.PagedResultsControl();
    control.parse(new BerReader(hex('30 06  02 01 00  04 04 61')));
    expect(control.value?.cookie).toHaveLength(0);
  });

  test('an entry change notification cannot be read, as its change type is an ENUMERATED', () => {
    const control = new ldapts.EntryChangeNotificationControl();
    expect(() => control.parse(new BerReader(hex('30 03  0a 01 04')))).toThrow('Expected 0x2: got 0xa');
  });

  test('the reader lets an element overrun its container', () => {
    const reader = new BerReader(hex('30 03  04 02 61  62'));
    reader.readSequence();
    expect(reader.readString()).toBe('ab');
  });

  test("the reader's values share memory with the whole chunk", () => {
    const chunk = Buffer.alloc(65_536);
    hex('04 01 61').copy(chunk);
    expect(new BerReader(chunk).readString(0x04, true)!.buffer).toBe(chunk.buffer);
  });
});

describe('result codes', () => {
  const errorFor = (status: number) =>
    ldapts.StatusCodeParser.parse(new ldapts.ModifyResponse({ messageId: 1, status }));

  test.each(['referral', 'assertionFailed', 'authorizationDenied', 'syncRefreshRequired'] as const)(
    '%s is unknown',
    (name) => expect(errorFor(RESULT[name])).toBeInstanceOf(ldapts.UnknownStatusCodeError),
  );

  test("the names are not the RFC's, which errors and metrics show", () => {
    expect(errorFor(RESULT.attributeOrValueExists).name).toBe('TypeOrValueExistsError');
  });

  test('two constants for Compare have the wrong numbers', () => {
    expect(ldapts.CompareResult.noSuchAttribute).not.toBe(RESULT.noSuchAttribute);
    expect(ldapts.CompareResult.noSuchObject).not.toBe(RESULT.noSuchObject);
  });
});

test('there is no DN parser', () => {
  const names = [ldapts.DN, ldapts.DN.prototype].flatMap((each) => Object.getOwnPropertyNames(each));
  expect(names).toContain('addPairRDN');
  expect(names.filter((name) => /parse|from/i.test(name))).toEqual([]);
  expect(Object.keys(ldapts).filter((name) => /DN/.test(name) && /parse/i.test(name))).toEqual([]);
});

describe('the filter parser', () => {
  test('reads each escaped byte as a character, which garbles UTF-8', () => {
    expect(FilterParser.parseString('(cn=\\c3\\a9)')).toMatchObject({ value: 'Ã©' });
  });

  test.each(['(cn;lang-fr=a)', '(2.5.4.3=a)'])('refuses the valid filter %s', (filter) => {
    expect(() => FilterParser.parseString(filter)).toThrow(/Invalid expression/);
  });

  test('overflows the stack on deep nesting', () => {
    expect(() => FilterParser.parseString('(!'.repeat(100_000))).toThrow(RangeError);
  });
});
