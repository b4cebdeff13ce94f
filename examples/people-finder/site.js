import { readdirSync, readFileSync } from 'node:fs';
import { extname } from 'node:path';

const FOLDER = new URL('public/', import.meta.url);

const TYPES = {
  '.html': 'text/html; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.svg': 'image/svg+xml',
  '.png': 'image/png',
};

const HEADERS = {
  'content-security-policy': [
    "default-src 'none'",
    ...['script', 'style', 'img', 'connect'].map((kind) => `${kind}-src 'self'`),
    ...['base-uri', 'form-action', 'frame-ancestors', 'trusted-types'].map((name) => `${name} 'none'`),
    // With no policy allowed, innerHTML and its kin throw.
    "require-trusted-types-for 'script'",
  ].join('; '),
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'no-referrer',
  'cache-control': 'no-cache',
};

/** A `node:http` listener that serves the files of public/, and hands every other request to `next`. */
export function withPeopleFinder(next, basePath = '') {
  // Read once, so that no part of a request ever becomes a path.
  const files = new Map(
    readdirSync(FOLDER)
      .filter((name) => extname(name) in TYPES)
      .map((name) => [
        `${basePath}/${name}`,
        { type: TYPES[extname(name)], body: readFileSync(new URL(name, FOLDER)) },
      ]),
  );
  files.set(`${basePath}/`, files.get(`${basePath}/index.html`));

  return (request, response) => {
    const [path] = request.url.split('?');
    const file = ['GET', 'HEAD'].includes(request.method) && files.get(path);
    if (file) response.writeHead(200, { ...HEADERS, 'content-type': file.type }).end(file.body);
    // The page's links are relative, and need the slash.
    else if (path === basePath) response.writeHead(308, { location: `${basePath}/` }).end();
    else next(request, response);
  };
}
