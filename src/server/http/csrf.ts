/** Cross-site request forgery: recognises a GET that a page on an untrusted origin may have made a browser send. */
import type { Settings } from '../../config/settings.js';
import { allowedOrigin } from './cors.js';
import { publicUrlOf } from './forwarded.js';
import type { HttpRequest } from './types.js';

/** Headers that no page can add without a preflight. */
const PREFLIGHT_HEADERS = ['graphql-require-preflight', 'apollo-require-preflight'];

/** A page cannot change these headers without a preflight. Browsers send Sec-Fetch-Site only to HTTPS and loopback. */
export function isFromBrowser(request: HttpRequest): boolean {
  return (
    request.header('sec-fetch-site') !== undefined ||
    request.header('origin') !== undefined ||
    request.header('user-agent')?.startsWith('Mozilla/') === true
  );
}

/**
 * Whether a page that is not trusted could have made a browser send this GET, with the password or the
 * single-sign-on cookie that it holds (CSRF). A POST is safe by its Content-Type.
 */
export function mayBeForged(request: HttpRequest, { server, auth }: Settings): boolean {
  if (!isFromBrowser(request)) return false;
  const site = request.header('sec-fetch-site');
  if (site === 'same-origin' || site === 'none') return false;
  if (PREFLIGHT_HEADERS.some((name) => request.header(name) !== undefined)) return false;
  if (/^application\/json\s*(;|$)/i.test(request.header('content-type') ?? '')) return false;

  const origin = request.header('origin');
  const allowed = allowedOrigin(request, server);
  if (allowed !== undefined && allowed === origin) return false;
  // `authenticate` may trust anything that a browser adds by itself, such as a cookie.
  const hasCredentials =
    auth.authenticate !== undefined ||
    ['authorization', auth.header.name].some((name) => name && request.header(name));
  if (allowed === '*' && !hasCredentials) return false;
  const page = origin ?? request.header('referer') ?? '';
  const ownUrl = publicUrlOf(request, server);
  return (
    site !== undefined ||
    !URL.canParse(page) ||
    !URL.canParse(ownUrl) ||
    new URL(page).origin !== new URL(ownUrl).origin
  );
}
