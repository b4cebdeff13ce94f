import { SetupError } from '../../ldap/errors.js';
import { listeningHost, webUrl } from '../addresses.js';
import { optional, secret, section, setting } from '../declare.js';
import { boolean, integer, oneOf, scalar, size, STRING, timeout } from '../kinds.js';

const SHORTEST_SECRET = 32;

const signingSecret = scalar('text', STRING, (value) => {
  if (value.length >= SHORTEST_SECRET) return value;
  throw new SetupError(
    `It needs at least ${SHORTEST_SECRET} characters. Make one with: openssl rand -base64 32`,
  );
});

export const server = section({
  host: setting(listeningHost, '127.0.0.1', 'The address to listen on. It must be a loopback address.', {
    flag: '--host <host>',
  }),
  port: setting(integer(0, 65535), 4000, 'The port to listen on; 0 takes any free one.', {
    flag: '--port <port>',
  }),
  publicUrl: optional(
    webUrl,
    "Where clients reach the gateway, behind a proxy. `photoUrl` begins with it, or else with the request's origin.",
  ),
  ...secret('secret', 'Signs photo URLs. Without it, one is made at start and shared through Redis.', {
    kind: signingSecret,
  }),
  graphiql: setting(boolean, true, 'Serve GraphiQL to browsers at `/graphql`.'),
});

export const limits = section({
  depth: setting(integer(1, 100), 15, 'How deeply the fields of an operation may nest.'),
  aliases: setting(integer(0), 200, 'Aliases in an operation, with its fragments expanded.'),
  body: setting(size, '2MB', 'The size of a request body.'),
  pageSize: setting(integer(1), 1000, 'The largest `first` that a list takes.'),
  entriesPerRequest: setting(integer(1), 100_000, 'Entries in one answer, repeats included.'),
  scan: setting(integer(1), 1_000_000, 'Entries that one sort, count or walk may list.'),
  filterTerms: setting(integer(1), 2000, 'Terms in one `where` or `filter`.'),
  requestTimeout: setting(timeout, '30s', 'How long a request may take.'),
  requestsPerMinute: optional(integer(1), 'Requests from one caller. Without it, there is no limit.'),
  failedLoginsPerMinute: setting(
    integer(1),
    10,
    'Failed logins for one account. One address may have five times as many.',
  ),
});

export const log = section({
  level: setting(
    oneOf('trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'),
    'info',
    'The least severe level that is logged.',
  ),
});
