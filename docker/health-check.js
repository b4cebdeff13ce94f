// Exits with 0 if the gateway in this container is alive. It reads the gateway's own variables and
// settings file, so it follows a change of port or path, or to HTTPS.
import http from 'node:http';
import https from 'node:https';
import { loadSettings } from '../dist/config/load-settings.js';

const { server } = (await loadSettings({ env: process.env, flags: [] })).settings;
const host = { '0.0.0.0': '127.0.0.1', '::': '::1' }[server.host] ?? server.host;

function fail(reason) {
  console.error(`The gateway on port ${server.port} is not well: ${reason}`);
  process.exit(1);
}

// The certificate names the public host, and nothing secret is sent.
const options = {
  host,
  port: server.port,
  path: `${server.basePath ?? ''}/healthz`,
  rejectUnauthorized: false,
};
(server.tls.certFile ? https : http)
  .get(options, ({ statusCode }) => (statusCode === 200 ? process.exit(0) : fail(`status ${statusCode}`)))
  .on('error', (error) => fail(error.message));
