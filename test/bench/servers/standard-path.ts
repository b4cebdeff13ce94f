/** dirgraph as a library, with one empty plugin. Any plugin sends every request through Yoga's pipeline and executor. */
import { createServer, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';

// The benchmark builds the package in the working directory.
const { createGateway } = (await import(pathToFileURL(resolve('dist/index.js')).href)) as {
  createGateway(settings: unknown, options: object): Promise<{ listener: RequestListener }>;
};

const gateway = await createGateway(JSON.parse(process.argv[2]!), { plugins: [{}] });
const server = createServer(gateway.listener).listen(0, '127.0.0.1', () => {
  console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port}/graphql`);
});
