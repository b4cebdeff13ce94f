import { on, once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { onTestFinished } from 'vitest';
import { type ClientOptions, WebSocket } from 'ws';
import type { Gateway } from '../../src/index.js';
import type { GraphqlResponse } from './gateway.js';

interface Message {
  type: string;
  id?: string;
  payload?: unknown;
}

/** Serves only the gateway's WebSockets, until the test ends. */
export async function serveSockets({ upgrade }: Gateway): Promise<{ url: string }> {
  const server = createServer().on('upgrade', upgrade).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  return { url: `ws://127.0.0.1:${(server.address() as AddressInfo).port}/graphql` };
}

/** Opens a socket, which is closed when the test ends. A refused upgrade rejects, with its status in the message. */
export async function openSocket({ url }: { url: string }, options: ClientOptions = {}) {
  const socket = new WebSocket(url.replace('http', 'ws'), 'graphql-transport-ws', options);
  onTestFinished(() => socket.terminate());
  const closed = new Promise<[code: number, reason: string]>((resolve) =>
    socket.on('close', (code, reason) => resolve([code, String(reason)])),
  );
  await once(socket, 'open');
  const messages = on(socket, 'message');
  const unread: Message[] = [];
  const send = (message: Message): void => socket.send(JSON.stringify(message));
  let lastId = 0;

  /** The next message for an operation or, with no id, for the connection. Only one call may wait at a time. */
  async function receive(id?: string): Promise<Message> {
    for (;;) {
      const index = unread.findIndex((message) => message.id === id);
      if (index !== -1) return unread.splice(index, 1)[0]!;
      const next = await Promise.race([messages.next(), closed]);
      if (Array.isArray(next)) throw new Error(`The socket closed with ${next.join(' ')}`);
      unread.push(JSON.parse(next.value[0]));
    }
  }

  function start(query: string, more: object = {}) {
    const id = String(++lastId);
    send({ type: 'subscribe', id, payload: { query, ...more } });
    return {
      /** An `error` message is given as a response with no data, and `complete` as null. */
      async next(): Promise<GraphqlResponse | null> {
        const { type, payload } = await receive(id);
        if (type === 'complete') return null;
        return (type === 'error' ? { errors: payload } : payload) as GraphqlResponse;
      },
      leave: () => send({ type: 'complete', id }),
    };
  }

  const query = async (text: string, more?: object) => (await start(text, more).next())!;
  return { socket, closed, send, receive, start, query, unread };
}

/** Opens a socket, and waits until the gateway has accepted these `connectionParams`. */
export async function connect(client: { url: string }, params?: object, options?: ClientOptions) {
  const opened = await openSocket(client, options);
  opened.send({ type: 'connection_init', payload: params });
  await opened.receive();
  return opened;
}
