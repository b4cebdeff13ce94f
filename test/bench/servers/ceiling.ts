/** The most that node:http can do: every POST gets the bytes of the last PUT. */
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';

let body: Buffer = Buffer.alloc(0);

const server = createServer(async (request, response) => {
  if (request.method === 'PUT') body = await buffer(request);
  response.writeHead(200, { 'content-type': 'application/json', 'content-length': body.length }).end(body);
}).listen(0, '127.0.0.1', () => {
  console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port}/graphql`);
});
