// eslint-disable-next-line import-x/no-restricted-paths
export * from '../../operations/fleet/fleet.js';
