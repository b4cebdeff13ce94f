/**
 * The quiet period: how long after a change the server may still be rewriting the links to the changed entry.
 * OpenLDAP's refint overlay and 389 DS's plugins do that in the background, and do not always report it.
 *
 * A value that such a rewrite could alter, and that is read in this period, is cached only until the period ends. The
 * rename detector checks links again until it has passed.
 */
export const QUIET_PERIOD_MS = 1000;
