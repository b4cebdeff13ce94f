/** The clients. They write prepared bytes to bare sockets, as node:http's own client is slower than the ceiling. */
import { once } from 'node:events';
import { type IncomingMessage, request as httpRequest } from 'node:http';
import { connect } from 'node:net';
import { json } from 'node:stream/consumers';

export interface Target {
  readonly url: string;
  readonly headers?: Record<string, string>;
}

interface Load {
  readonly clients: number;
  /** Without it, each body is sent once. */
  readonly seconds?: number;
}

export interface Outcome {
  readonly answered: number;
  /** Answers with another status than 200, or with GraphQL errors. */
  readonly failed: number;
  /** The start of the first such answer. */
  readonly firstFailure: string | undefined;
  readonly seconds: number;
}

/** One request, whose data it returns. Throws at any error. `fetch` would take CPU time from the servers under load. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- each caller knows the shape that it asked for
export async function ask({ url, headers }: Target, body: string): Promise<any> {
  const sent = httpRequest(url, {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...headers },
  });
  const [response] = (await once(sent.end(body), 'response')) as [IncomingMessage];
  const { data, errors } = (await json(response)) as { data: unknown; errors?: unknown[] };
  if (errors) throw new Error(`${body} failed: ${JSON.stringify(errors[0])}`);
  return data;
}

/** The bytes of one request. */
export function encode(target: Target, body: string): Buffer {
  const { host } = new URL(target.url);
  const headers = Object.entries({ host, 'content-type': 'application/json', ...target.headers });
  const head = `POST /graphql HTTP/1.1\r\n${headers.map(([name, value]) => `${name}: ${value}\r\n`).join('')}`;
  return Buffer.from(`${head}content-length: ${Buffer.byteLength(body)}\r\n\r\n${body}`);
}

export function load(target: Target, bodies: readonly string[], how: Load): Promise<Outcome> {
  const requests = bodies.map((body) => encode(target, body));
  const began = performance.now();
  let sent = 0;
  const isOver = (): boolean =>
    how.seconds === undefined ? sent >= requests.length : performance.now() - began > how.seconds * 1000;
  return sendAll(target, how.clients, () => (isOver() ? undefined : requests[sent++ % requests.length]));
}

/**
 * Sends what `next` gives, until it gives nothing. Each client keeps one connection, and sends its next request when
 * it has the whole of the last answer.
 */
export async function sendAll(
  target: Target,
  clients: number,
  next: () => Buffer | undefined,
): Promise<Outcome> {
  const { hostname, port } = new URL(target.url);
  const buffer = Buffer.allocUnsafe(256 * 1024);
  const began = performance.now();
  let [sent, failed] = [0, 0];
  let firstFailure: string | undefined;

  const client = (): Promise<void> =>
    new Promise((resolve, reject) => {
      let [start, awaited] = ['', 0];
      const send = (): void => {
        const request = next();
        if (request) {
          sent++;
          return void socket.write(request);
        }
        resolve();
        socket.destroy();
      };
      const hear = (length: number): boolean => {
        if (awaited > 0) awaited -= length;
        else {
          start += buffer.toString('latin1', 0, Math.min(length, 1024));
          const end = start.indexOf('\r\n\r\n') + 4;
          if (end < 4 || end === start.length) return true;
          // Every contender but Mercurius puts errors before data. `checkAgreement` reads whole answers.
          if (!start.startsWith('HTTP/1.1 200') || start.startsWith('{"errors"', end)) {
            failed++;
            firstFailure ??= start.slice(end);
          }
          const received = start.length + Math.max(0, length - 1024);
          awaited = end + Number(/content-length: (\d+)/i.exec(start)?.[1]) - received;
          start = '';
        }
        if (Number.isNaN(awaited)) reject(new Error(`${target.url} sent no Content-Length.`));
        if (awaited === 0) send();
        return true;
      };
      const socket = connect({
        host: hostname,
        port: Number(port),
        noDelay: true,
        onread: { buffer, callback: hear },
      });
      socket.on('connect', send).on('error', reject);
      socket.on('close', () => reject(new Error(`${target.url} hung up.`)));
    });

  await Promise.all(Array.from({ length: clients }, client));
  return { answered: sent, failed, firstFailure, seconds: (performance.now() - began) / 1000 };
}
