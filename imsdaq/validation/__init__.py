"""The checks of `imsdaq validate`. They see the bench only through its drivers."""
