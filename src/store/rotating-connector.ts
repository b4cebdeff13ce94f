import { createConnection, type Socket } from 'node:net';
import { connect, type ConnectionOptions } from 'node:tls';
import { AbstractConnector } from 'ioredis';

export interface RedisAddress {
  readonly host: string;
  readonly port: number;
}

interface RotatingOptions {
  /** Called for each attempt to connect. It must not return an empty list. */
  readonly addresses: () => readonly RedisAddress[];
  readonly tls: ConnectionOptions | undefined;
  readonly disconnectTimeout: number;
}

/** A class for ioredis's `Connector` option. Each attempt to connect goes to the next address. */
export function rotatingConnector({
  addresses,
  tls,
  disconnectTimeout,
}: RotatingOptions): new () => AbstractConnector {
  return class extends AbstractConnector {
    private attempts = 0;

    constructor() {
      super(disconnectTimeout);
    }

    connect(): Promise<Socket> {
      const all = addresses();
      const address = all[this.attempts++ % all.length] as RedisAddress;
      this.stream = tls ? connect({ ...address, ...tls }) : createConnection(address);
      // ioredis reports this error if the socket fails before it has added its own listener.
      this.stream.once('error', (error: Error) => (this.firstError = error));
      return Promise.resolve(this.stream);
    }
  };
}
