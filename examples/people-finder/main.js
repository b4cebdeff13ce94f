// Serves the people finder at `/`, in front of a gateway with the settings in a file.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { dirname } from 'node:path';
import { parseArgs } from 'node:util';
import { createGateway } from 'dirgraph';
import { parse } from 'yaml';
import { withPeopleFinder } from './site.js';

function readSettings() {
  const text = { type: 'string' };
  const { config, host, port } = parseArgs({ options: { config: text, host: text, port: text } }).values;
  if (port !== undefined && !/^\d+$/.test(port)) throw new Error(`--port takes a number, not "${port}".`);
  // The library reads no variables. Ignoring one could serve the sample, or an attribute that it hides.
  const variable = Object.keys(process.env).find((name) => name.startsWith('DIRGRAPH_'));
  if (variable)
    throw new Error(`${variable} is not read. Unset it, and put the setting in a file for --config.`);

  // Without pretty errors, which quote the line, and so perhaps a password.
  const settings =
    (config === undefined ? {} : parse(readFileSync(config, 'utf8'), { prettyErrors: false })) ?? {};
  if (settings.server?.tls) throw new Error('server.tls is not supported. Put an HTTPS proxy in front.');
  // Paths in the file are relative to it.
  if (config) process.chdir(dirname(config));
  const server = {
    ...settings.server,
    host: host ?? settings.server?.host ?? '127.0.0.1',
    port: Number(port ?? settings.server?.port ?? 4000),
  };
  return { ...settings, server };
}

let gateway;
try {
  const settings = readSettings();
  const { host, port } = settings.server;
  const basePath = settings.server.basePath?.replace(/\/$/, '') ?? '';
  gateway = await createGateway(settings);
  const server = createServer(withPeopleFinder(gateway.listener, basePath)).on('upgrade', gateway.upgrade);
  await once(server.listen(port, host), 'listening');
  const stopped = new Promise((resolve) => process.on('SIGINT', resolve).on('SIGTERM', resolve));
  const origin = `http://${host.includes(':') ? `[${host}]` : host}:${server.address().port}`;
  console.log(`people finder listening on ${origin}${basePath}/`);
  await stopped;
  await gateway.close();
  server.close().closeAllConnections();
} catch (error) {
  console.error(`people-finder: ${error.message}`);
  process.exitCode = 2;
  await gateway?.close();
}
