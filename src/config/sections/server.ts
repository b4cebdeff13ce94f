import { quote, SetupError } from '../../common/errors.js';
import { listeningHost, webUrl } from '../addresses.js';
import { optional, secret, section, setting } from '../declare.js';
import {
  boolean,
  filePath,
  integer,
  type SettingType,
  listOf,
  oneOf,
  scalar,
  size,
  SPACES_OR_COMMAS,
  STRING,
  timeout,
} from '../setting-types.js';

const MIN_SECRET_LENGTH = 32;

const longSecret = scalar('text', STRING, (value) => {
  if (value.length >= MIN_SECRET_LENGTH) return value;
  throw new SetupError(
    `It needs at least ${MIN_SECRET_LENGTH} characters. Make one with: openssl rand -base64 32`,
  );
});

const origin: SettingType<string, string> = {
  ...scalar('origin', STRING, (value) => {
    const text = value.trim();
    if (text === '*') return text;
    const url = URL.canParse(text) && !text.includes('*') ? new URL(text) : undefined;
    if (url && /^https?:$/.test(url.protocol) && url.href === `${url.origin}/`) return url.origin;
    throw new SetupError('Write an origin as https://host or https://host:port, with no path or wildcard.');
  }),
  separator: SPACES_OR_COMMAS,
};

const basePath = scalar('path', STRING, (value) => {
  if (/^(\/(?!\.\.?(\/|$))[\w.~-]+)+\/?$/.test(value)) return value.replace(/\/$/, '');
  throw new SetupError(`${quote(value)} is not a path such as /directory.`);
});

const proxies = scalar<number, boolean | number | string>(
  'boolean or number',
  { type: ['boolean', 'integer'] },
  (value) => {
    if (/^\d$/.test(value.trim())) return Number(value);
    const { data } = boolean.schema.safeParse(value);
    if (data !== undefined) return Number(data);
    throw new SetupError(
      `${quote(value)} is not true, false or the number of proxies in front of the gateway.`,
    );
  },
);

export const server = section({
  host: setting(
    listeningHost,
    '127.0.0.1',
    'The address to listen on. Any but a loopback address needs `auth`.',
    {
      flag: '--host <host>',
    },
  ),
  port: setting(integer(0, 65535), 4000, 'The port to listen on; 0 picks a free one.', {
    flag: '--port <port>',
  }),
  publicUrl: optional(
    webUrl,
    "The gateway's external URL, when it is behind a proxy. `photoUrl` begins with it, or else with the request's origin.",
  ),
  basePath: optional(basePath, 'A prefix for all routes, such as `/directory`.'),
  ...secret(
    'secret',
    'Signs photo URLs, and binds login tokens to these replicas: changing it ends every token. By default, photo URLs are signed with a random key that replicas share through Redis.',
    {
      kind: longSecret,
    },
  ),
  ...secret(
    'metricsToken',
    'The bearer token that `/metrics` requires. With `auth` and no token, `/metrics` refuses every request.',
    { kind: longSecret },
  ),
  graphiql: setting(boolean, true, 'Serve GraphiQL to browsers at `/graphql`.'),
  federation: setting(boolean, false, 'Serve as an Apollo Federation 2 subgraph.'),
  cors: setting(
    listOf(origin),
    [],
    'The origins whose pages may call the gateway. `*` allows any, but without cookies or saved passwords.',
  ),
  trustProxy: setting(
    proxies,
    false,
    'Trust the `X-Forwarded-*` headers: `true` behind one proxy, or the number of proxies.',
  ),
  trustedDocuments: optional(
    filePath,
    'A JSON file of persisted operations. No other operation is accepted over HTTP.',
  ),
  tls: section({
    certFile: optional(filePath, 'Serve HTTPS with this certificate and its chain, as PEM.'),
    keyFile: optional(filePath, 'The key of the certificate, as PEM.'),
  }),
});

export const limits = section({
  depth: setting(integer(1, 100), 15, 'How deeply the fields of an operation may nest.'),
  aliases: setting(
    integer(0),
    200,
    'The maximum number of aliases in an operation, with its fragments expanded.',
  ),
  batch: setting(
    integer(0),
    10,
    'The maximum number of operations in one HTTP request. With 0, batches are refused.',
  ),
  body: setting(size, '2MB', 'The maximum size of a request body.'),
  pageSize: setting(integer(1), 1000, 'The largest `first` or `last` that a list accepts.'),
  entriesPerRequest: setting(
    integer(1),
    100_000,
    'The maximum number of entries in one response, repeats included.',
  ),
  scan: setting(
    integer(1),
    1_000_000,
    'The maximum number of entries scanned to sort, count or paginate one list.',
  ),
  filterTerms: setting(
    integer(1),
    2000,
    'The maximum number of terms in the `where`, `filter` and `text` of one list together.',
  ),
  requestTimeout: setting(timeout, '30s', 'How long a request may take.'),
  concurrentRequests: setting(
    integer(1),
    1000,
    'The maximum number of concurrent requests on one replica. Any more get 503 and `Retry-After`.',
  ),
  subscriptions: setting(integer(0), 1000, 'The maximum number of open subscriptions on one replica.'),
  subscriptionBacklog: setting(
    integer(1),
    10_000,
    'The maximum number of changes queued for one subscriber. Beyond it, the subscription is ended.',
  ),
  requestsPerMinute: optional(integer(1), 'The rate limit for one caller. By default, there is none.'),
  failedLoginsPerMinute: setting(
    integer(1),
    10,
    'The limit on failed logins for one account. One address may have five times as many.',
  ),
});

export const log = section({
  level: setting(
    oneOf('trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'),
    'info',
    'The least severe level that is logged.',
  ),
  decisions: setting(
    boolean,
    false,
    'Log how each caller was authenticated, and why access was given or refused.',
  ),
  ldap: setting(boolean, false, 'Log each LDAP operation, without passwords or the values of entries.'),
});
