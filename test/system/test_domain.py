import socket

from ofcs_ros.cli import domain


def test_two_reservations_differ():
    with domain.private_domain() as first, domain.private_domain() as second:
        assert first != second


def test_domain_with_a_bound_port_is_left_alone():
    with socket.socket(type=socket.SOCK_DGRAM) as participant:
        with domain.private_domain() as taken:
            participant.bind(("127.0.0.1", 7410 + 250 * taken))
        with domain.private_domain() as chosen:
            assert chosen != taken


def test_settings_that_name_other_hosts_are_dropped():
    environment = {"ROS_STATIC_PEERS": "robot", "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "A": "1"}
    domain.keep_local(environment)
    assert environment == {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "A": "1"}
